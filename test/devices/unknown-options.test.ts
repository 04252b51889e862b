import { clone, discover, listChecks, open, validate, validateDriver } from "scsi-bridge";
import { NetWareDevice, NetWareHost, ScsiDriver } from "scsi-bridge/netware";
import { createRig, rigAt, serve } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { connect } from "../support/devices.js";
import { served } from "../support/processes.js";

const typo = { tpyo: 1 };
const sense = { key: 3, asc: 0x11, ascq: 0 };
const description = { devices: { disk: { type: "disk" } } };

/** What NetWareDevice's methods take before their options. The others take nothing. */
const ARGUMENTS = {
  ioctl: [0, 0, undefined],
  callByName: ["ActivateDevice", {}],
  formatDevice: [0],
  deviceVerifyMode: [0],
  identifyDevice: [2],
  returnBadBlockInfo: [0, 1],
  setDeviceParameters: [1, 512],
  magazineSelect: [1],
  magazineDeselect: [1],
  changerCommand: [{ source: 1, destination: 0 }],
  read: [0, new Uint8Array(512)],
  write: [0, new Uint8Array(512)],
  writeFilemarks: [1],
  space: [1, "blocks"],
  locate: [0],
};

const CALLS = {
  ...Object.fromEntries(
    Object.getOwnPropertyNames(NetWareDevice.prototype)
      .filter((name) => name !== "constructor")
      .map((name) => [`NetWareDevice.${name}`, ({ netware }) => netware[name](...(ARGUMENTS[name] ?? []), typo)]),
  ),
  "changerCommand's command": ({ netware }) => netware.changerCommand({ source: 1, destination: 0, ...typo }),
  NetWareHost: () => new NetWareHost(typo),
  issueIOCTL: ({ netware: { host, card } }) => host.issueIOCTL(card, { function: 0, subFunction: 0, ...typo }),
  issueRequest: ({ netware: { host, handle } }) =>
    host.issueRequest(handle, { operation: "write", buffer: new Uint8Array(512), ...typo }),
  attach: ({ device }) => new ScsiDriver().attach(device, typo),
  createRig: () => createRig(description, typo),
  rigAt: () => rigAt("sim:disk", typo),
  serve: ({ rig }) => serve(rig, { port: 0, ...typo }),
  inject: ({ operator }) => operator.inject({ sense, ...typo }),
  "inject's sense": ({ operator }) => operator.inject({ sense: { ...sense, ...typo } }),
  setHealth: ({ operator }) => operator.setHealth(typo),
  growDefect: ({ operator }) => operator.growDefect(1, typo),
  insert: ({ operator }) => operator.insert(typo),
  discover: async () => discover(`iscsi://${new URL((await served("sim:disk"))[0]).host}`, typo),
  open: () => open("sim:disk", typo),
  "open's iscsi": () => open("sim:disk", { iscsi: typo }),
  validate: ({ device }) => validate([device], typo),
  listChecks: ({ device }) => listChecks([device], typo),
  validateDriver: ({ netware }) => validateDriver([netware], typo),
  clone: ({ device }) => clone([device], typo),
};

test.for(Object.keys(CALLS))("%s rejects an unknown option, and sends nothing", async (name) => {
  const rig = createRig(description);
  const { device, operator, sent } = await connect(rig, "disk");
  const netware = await new ScsiDriver().attach(device);
  sent.length = 0;
  await expect((async () => CALLS[name]({ rig, device, operator, netware }))()).rejects.toMatchObject({
    code: "INVALID_ARGUMENT",
    message: expect.stringContaining("tpyo"),
  });
  expect(sent).toEqual([]);
  await device.close();
});
