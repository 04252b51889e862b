// Debian's istgt, whose tape drive needs no kernel. It serves one blank cartridge on loopback.
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { scratch, start } from "./processes.js";

const ISTGT = "/usr/sbin/istgt";
const HOST = "127.0.0.1";

export const hasIstgt = existsSync(ISTGT);

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, HOST));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

async function isListening(port) {
  const socket = connect(port, HOST);
  return once(socket, "connect")
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

const configuration = (directory, port, controlPort) => `[Global]
NodeBase "iqn.2026-01.test"
PidFile ${directory}/pid
AuthFile ${directory}/auth
MediaDirectory ${directory}
DiscoveryAuthMethod None
[UnitControl]
AuthMethod None
Portal UC1 ${HOST}:${controlPort}
Netmask ${HOST}
[PortalGroup1]
Portal DA1 ${HOST}:${port}
[InitiatorGroup1]
InitiatorName "ALL"
Netmask ${HOST}
[LogicalUnit1]
TargetName tape
Mapping PortalGroup1 InitiatorGroup1
AuthMethod None
UnitType Tape
UnitOnline Yes
LUN0 Removable "rw,extend" ${directory}/cartridge.vt 256MB
`;

/** Runs istgt for the length of one test, and gives the drive's address. */
export async function istgtTape() {
  const directory = scratch();
  const [port, controlPort] = await freePorts(2);
  const file = join(directory, "istgt.conf");
  writeFileSync(join(directory, "auth"), "");
  writeFileSync(file, configuration(directory, port, controlPort));
  const { child, done } = start(ISTGT, ["-D", "-c", file]);
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await done;
  });
  while (!(await isListening(port))) {
    const ended = await Promise.race([done, setTimeout(20)]);
    if (ended) throw new Error(`istgt ended before it listened: ${ended.stdout}${ended.stderr}`);
  }
  return `iscsi://${HOST}:${port}/iqn.2026-01.test:tape/0`;
}
