/** For a Service named `sealring`, Kubernetes gives every pod `SEALRING_PORT=tcp://10.0.0.9:7300`. */
const SERVICE_LINK = /^(tcp|udp|sctp):\/\/\S+:\d+$/;

/** A variable's text, without the spaces around it. Nothing if it is unset, blank, or a port that no user set. */
export function variableText(name: string, env: NodeJS.ProcessEnv = process.env): string | undefined {
  const text = env[name]?.trim();
  return !text || (name === 'SEALRING_PORT' && SERVICE_LINK.test(text)) ? undefined : text;
}
