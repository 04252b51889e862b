// Devices that are late or busy, with the sense bytes that makers' manuals and other drivers give for them.
import { Readable } from "node:stream";
import { backup, ScsiError } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { bytes, fixedSense, pattern } from "../support/bytes.js";
import { answer, cartridges, connect, contentsOf, refusal, simulated, writeFile } from "../support/devices.js";

const [TEST_UNIT_READY, LOAD_UNLOAD, MOVE_MEDIUM, LOG_SENSE] = [0x00, 0x1b, 0xa5, 0x4d];
const LIBRARY = { type: "library", cartridges: [...cartridges(2), { barcode: "CLN001L1", cleaning: true }] };

async function library({ drive: driveOptions, ...options } = {}) {
  const changer = await simulated(LIBRARY, options);
  const drive = await connect(changer.rig, "drive0", driveOptions);
  await changer.device.attachDrive(drive.device);
  return { changer, drive };
}

describe.concurrent("after a load", () => {
  test("a late drive is waited for, and sent no LOAD", async ({ expect }) => {
    const { changer, drive } = await library();
    drive.operator.inject({ match: TEST_UNIT_READY, sense: fixedSense(2, 0x3a, 0), times: 6 });
    const waits = new Set();
    await changer.device.load(1, { onProgress: ({ waitingFor }) => waits.add(waitingFor) });
    expect([drive.withOpcode(LOAD_UNLOAD), [...waits]]).toEqual([[], ["the drive to notice its medium"]]);
  });

  test("a refused LOAD does not end the wait", async ({ expect }) => {
    const { changer, drive } = await library();
    drive.operator.inject({ match: TEST_UNIT_READY, sense: fixedSense(2, 0x3a, 4), times: 4 });
    drive.operator.inject({ match: LOAD_UNLOAD, sense: fixedSense(2, 0x3a, 0) });
    await changer.device.load(1);
    expect(drive.withOpcode(LOAD_UNLOAD)).toHaveLength(1);
  });

  test("the wait for a drive that never notices is bounded", async ({ expect }) => {
    const { changer, drive } = await library({ drive: { readyTimeoutMs: 50 } });
    drive.operator.inject({ match: TEST_UNIT_READY, sense: fixedSense(2, 0x3a, 0), times: Infinity });
    await expect(changer.device.load(1)).rejects.toMatchObject({ sense: { asc: 0x3a }, completed: { moves: 1 } });
  });

  test("a cleaning cartridge that has been ejected is not loaded again", async ({ expect }) => {
    const { changer, drive } = await library({ drive: { readyTimeoutMs: 50 } });
    drive.operator.inject({ match: TEST_UNIT_READY, sense: fixedSense(2, 0x3a, 0), times: Infinity });
    expect(await changer.device.clean()).toMatchObject({ barcode: "CLN001L1", confirmed: true });
    expect(drive.withOpcode(LOAD_UNLOAD)).toEqual([]);
  });
});

describe("a refused move", () => {
  test.for([
    [5, 0x30, 0x03],
    [2, 0x30, 0x03],
    [2, 0x04, 0x88],
    [5, 0x44, 0x81],
    [5, 0x44, 0x82],
  ])("is repeated after %j", async (code) => {
    const { changer } = await library();
    changer.operator.inject({ match: MOVE_MEDIUM, sense: fixedSense(...code), times: 2 });
    await changer.device.load(1);
    expect(changer.withOpcode(MOVE_MEDIUM)).toHaveLength(3);
  });

  test("is repeated only for as long as the handle waits", async () => {
    const { changer } = await library({ readyTimeoutMs: 30 });
    changer.operator.inject({ match: MOVE_MEDIUM, sense: fixedSense(5, 0x30, 3), times: Infinity });
    await expect(changer.device.load(1)).rejects.toMatchObject({ sense: { asc: 0x30, ascq: 3 } });
  });

  test.for([false, true])(
    "goes on after a change of inventory only with the same cartridge (swapped: %s)",
    async (swapped) => {
      const { changer } = await library();
      changer.operator.inject({ match: MOVE_MEDIUM, sense: fixedSense(5, 0x30, 3) });
      let hasChanged = false;
      function onProgress() {
        if (hasChanged) return;
        hasChanged = true;
        changer.operator.inject({ match: TEST_UNIT_READY, sense: fixedSense(6, 0x28, 0) });
        if (!swapped) return;
        changer.operator.openDoor();
        changer.operator.remove(1);
        changer.operator.insert(1, { barcode: "OTHER1L8" });
        changer.operator.closeDoor();
      }
      const outcome = await changer.device.load(1, { onProgress }).then(
        () => "moved",
        (error) => error.message,
      );
      expect(outcome).toMatch(swapped ? /the move was not made/ : /^moved$/);
    },
  );

  test("with 5/3B/83 is made once the drive has unloaded", async () => {
    const { changer, drive } = await library();
    await changer.device.load(1);
    changer.operator.inject({ match: MOVE_MEDIUM, sense: fixedSense(5, 0x3b, 0x83) });
    await changer.device.unload();
    expect(drive.withOpcode(LOAD_UNLOAD)).toHaveLength(1);
  });
});

test.for(["health", "alerts", "position", "cartridgeMemory", "compression", "encryption"])(
  "%s sends a calibrating drive nothing but TEST UNIT READY",
  async (call) => {
    const { device, operator, sent } = await simulated({ type: "tape" }, { readyTimeoutMs: 20 });
    operator.inject({ match: TEST_UNIT_READY, sense: fixedSense(2, 4, 1), times: Infinity });
    await expect(device[call]()).rejects.toMatchObject({ sense: { asc: 4, ascq: 1 } });
    expect(new Set(sent.map(({ opcode }) => opcode))).toEqual(new Set([TEST_UNIT_READY]));
  },
);

test("position waits while log page 11h says that the drive is rewinding", async () => {
  let polls = 0;
  const alter = (command, next) =>
    command.cdb[0] === LOG_SENSE && polls++ < 2 ? answer(command, bytes("11 00 0008 0000 43 04 01 97 08 00")) : next();
  const { device, sent } = await simulated({ type: "tape" }, { alter });
  await device.position();
  expect(sent.slice(0, 5).map(({ opcode }) => opcode)).toEqual([0x00, 0x4d, 0x4d, 0x4d, 0x34]);
  expect(sent.every(({ timeoutMs }) => timeoutMs >= 900_000)).toBe(true);
});

test("a missing end mark is a clean end only at block 0", async () => {
  const alter = async (command, next) => {
    const reply = await next();
    return command.cdb[0] === 0x11 && command.cdb[1] === 3 ? refusal(fixedSense(8, 0x14, 3)) : reply;
  };
  const { device } = await simulated({ type: "tape" }, { alter });
  await device.spaceToEndOfData();
  await writeFile(device, "a1");
  await expect(backup(device, Readable.from(["b1"]), { append: true })).rejects.toThrow(/not safe to append/);
  expect(await contentsOf(device)).toBe("a1 |");
});

test("a tape command for which the kernel had no memory is sent again", async () => {
  let refusals = 0;
  const alter = (command, next) =>
    command.cdb[0] === 0x0a && refusals++ < 2
      ? Promise.reject(new ScsiError("OS_ERROR", "no memory", { errno: "ENOMEM" }))
      : next();
  const { device } = await simulated({ type: "tape" }, { alter });
  await device.write(pattern(8192));
  expect((await device.position()).block).toBe(1);
});
