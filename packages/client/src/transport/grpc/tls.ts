import { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { createServer, TLSSocket } from "node:tls";
import { type ChannelCredentials, credentials } from "@grpc/grpc-js";
import type { PeerCertificate } from "@quern/core/environment";
import type { TlsCredentials } from "../tls/index.ts";

const HANDSHAKE_TIMEOUT_MS = 10_000;

function isSilos(certificate: X509Certificate, { siloName }: TlsCredentials): boolean {
  return certificate.checkHost(siloName, { subject: "never", wildcards: false }) !== undefined;
}

/** Addresses come and go, so a silo is known by the name in its certificate. */
export function dialCredentials(tls: TlsCredentials): ChannelCredentials {
  return credentials.createFromSecureContext(tls.current().context, {
    checkServerIdentity: (_host, { raw }) =>
      isSilos(new X509Certificate(raw), tls)
        ? undefined
        : new Error(`Its certificate lacks the DNS name "${tls.siloName}" (tls.siloName).`),
  });
}

/** Gives the function that secures an accepted socket. A bad certificate is let through, to be refused with a reason. */
export function tlsAcceptor(tls: TlsCredentials, onSecure: (socket: Socket) => void): (socket: Socket) => void {
  let loaded = tls.current();
  const options = {
    requestCert: true,
    rejectUnauthorized: false,
    ALPNProtocols: ["h2"],
    handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
  };
  const server = createServer({ ...loaded.options, ...options }, onSecure).on("tlsClientError", (_, socket) =>
    socket.destroy(),
  );
  return (socket) => {
    if (tls.current() !== loaded) server.setSecureContext((loaded = tls.current()).options);
    server.emit("connection", socket);
  };
}

export function certificateOf(socket: Socket, tls: TlsCredentials | undefined): PeerCertificate | undefined {
  const x509 = socket instanceof TLSSocket ? socket.getPeerX509Certificate() : undefined;
  if (x509 === undefined || tls === undefined) return undefined;
  const { authorized, authorizationError } = socket as TLSSocket;
  return {
    x509,
    fault: authorized ? undefined : String(authorizationError),
    isSilos: authorized && isSilos(x509, tls),
  };
}
