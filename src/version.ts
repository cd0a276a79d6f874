export const VERSION = "8.0.0";
export const KOPIA_VERSION = "0.23.1";
