// A bare initiator, whose PDUs are built from RFC 7143's offsets.
import { once } from "node:events";
import { connect } from "node:net";
import { createRig, serve } from "scsi-bridge/simulator";
import { onTestFinished } from "vitest";
import { bytes } from "./bytes.js";

export async function target(devices = { disk: { type: "disk", removable: true }, tape: { type: "tape" } }) {
  const rig = createRig({ devices });
  const server = await serve(rig, { port: 0 });
  onTestFinished(() => server.close());
  return { rig, server };
}

export function pdu(start, words = {}, data = Buffer.alloc(0)) {
  const header = Buffer.concat([bytes(start)], 48);
  header.writeUIntBE(data.length, 5, 3);
  for (const [offset, value] of Object.entries(words)) {
    if (typeof value === "string") header.set(bytes(value), Number(offset));
    else header.writeUInt32BE(value, Number(offset));
  }
  return Buffer.concat([header, data], 48 + ((data.length + 3) & ~3));
}

export async function initiator({ port, targetName }, keys = {}) {
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => void socket.destroy());
  const closed = new Promise((resolve) => socket.on("close", resolve));
  let held = Buffer.alloc(0);
  socket.on("data", (chunk) => (held = Buffer.concat([held, chunk])));
  const size = () => (held.length < 48 ? Infinity : 48 + ((held.readUIntBE(5, 3) + 3) & ~3));
  async function receive() {
    while (held.length < size()) await once(socket, "data");
    const [header, data] = [held.subarray(0, 48), held.subarray(48, 48 + held.readUIntBE(5, 3))];
    held = held.subarray(size());
    return { header, data, opcode: header[0] };
  }
  let number = 0;
  const command = (lun, flags, length, cdb, data) =>
    socket.write(pdu(`01 ${flags}`, { 8: `000${lun}`, 16: 100 + number, 20: length, 24: number++, 32: cdb }, data));
  const session = { socket, closed, receive, command, send: (...args) => socket.write(pdu(...args)) };
  if (keys === null) return session;
  const text = Object.entries({ InitiatorName: "iqn.2026-12.invalid:test", TargetName: targetName, ...keys }).map(
    ([key, value]) => `${key}=${value}\0`,
  );
  session.send("43 87", { 8: "800000000001" }, Buffer.from(text.join("")));
  return { ...session, login: await receive() };
}

export async function isReady(session) {
  session.command(0, "80", 0, "00");
  return (await session.receive()).header[3] === 0;
}
