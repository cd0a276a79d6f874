import type { Backend } from "../backend.ts";
import { askBucket, askPrefix, matching, type StorageChoice } from "../interview.ts";
import { makeParams } from "../params.ts";

const PROOFS = ["storage-key", "sas-token", "client-secret", "client-cert", "azure-federated-token-file"];

export const azure: Backend = {
  type: "azure",
  required: ["container"],
  location: { container: "container", prefix: "prefix", "storage-account": "storageAccount" },
  credentials: [
    { flag: "storage-account", variables: ["AZURE_STORAGE_ACCOUNT"], field: "storageAccount" },
    { flag: "storage-domain", variables: ["AZURE_STORAGE_DOMAIN"], field: "storageDomain" },
    { flag: "storage-key", variables: ["AZURE_STORAGE_KEY"], field: "storageKey", secret: true },
    { flag: "sas-token", variables: ["AZURE_STORAGE_SAS_TOKEN"], field: "sasToken", secret: true },
    { flag: "tenant-id", variables: ["AZURE_TENANT_ID"], field: "TenantID" },
    { flag: "client-id", variables: ["AZURE_CLIENT_ID"], field: "ClientID" },
    { flag: "client-secret", variables: ["AZURE_CLIENT_SECRET"], field: "ClientSecret", secret: true },
    { flag: "client-cert", variables: ["AZURE_CLIENT_CERTIFICATE"], field: "clientCertificate", secret: true },
    { flag: "azure-federated-token-file", variables: ["AZURE_FEDERATED_TOKEN_FILE"], field: "azureFederatedTokenFile" },
  ],
  describe: ({ container, prefix = "" }) => `azure://${container}/${prefix}`,
  lacking: ({ values }) =>
    values["storage-account"] && PROOFS.some((flag) => values[flag])
      ? undefined
      : "Set AZURE_STORAGE_ACCOUNT, and AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN.",
};

export const azureChoice: StorageChoice = {
  label: "Azure Blob Storage",
  hint: "with an account key or a SAS token",
  async ask(interview) {
    const account = await interview.text("Storage account", {
      initial: Deno.env.get("AZURE_STORAGE_ACCOUNT"),
      check: matching(/^[a-z0-9]{3,24}$/, "3 to 24 lower-case letters and digits"),
    });
    const container = await askBucket(interview, "Container");
    const prefix = await askPrefix(interview);
    const proof = await interview.secret("Account key or SAS token", {
      initial: Deno.env.get("AZURE_STORAGE_KEY") || Deno.env.get("AZURE_STORAGE_SAS_TOKEN"),
    });
    const domain = Deno.env.get("AZURE_STORAGE_DOMAIN");
    return {
      params: makeParams("azure", { container, prefix, "storage-account": account, "storage-domain": domain }),
      credentials: { [proof.includes("sig=") ? "sas-token" : "storage-key"]: proof.replace(/^\?/, "") },
    };
  },
};
