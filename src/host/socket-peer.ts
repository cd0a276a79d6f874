import { libc } from "./tree/libc.ts";

const [UNIX, STREAM, NON_BLOCKING, CLOSE_ON_EXEC] = [1, 1, 0o4000, 0o2000000];
const [SOCKET_LEVEL, PEER_CREDENTIALS] = [1, 17];

/** The process that listens on a Unix socket. Undefined if it cannot be reached, or is in another PID namespace. */
export function listenerOf(socket: string): number | undefined {
  const address = new Uint8Array([UNIX, 0, ...new TextEncoder().encode(socket), 0]);
  const credentials = new Int32Array(3);
  const fd = libc.socket(UNIX, STREAM | NON_BLOCKING | CLOSE_ON_EXEC, 0);
  if (fd < 0) return undefined;
  if (libc.connect(fd, address, address.length) === 0) {
    libc.getsockopt(fd, SOCKET_LEVEL, PEER_CREDENTIALS, credentials, new Uint32Array([credentials.byteLength]));
  }
  libc.close(fd);
  return credentials[0] || undefined;
}
