// What the reference LTFS asks of a drive. The expected bytes follow SSC-4 and SPC-4, and the lab has sg3_utils judge them too.
import { expect, test } from "vitest";
import { bytes } from "../support/bytes.js";
import { simulated, writeFile } from "../support/devices.js";
import { imagesOf } from "../support/ltfs.js";

async function drive(description = {}) {
  const { device, operator } = await simulated({ type: "tape", ...description });
  await device.waitUntilReady();
  const transport = operator.transport();
  async function send(cdb, dataOut) {
    const dataIn = dataOut ? undefined : Buffer.alloc(255);
    const { status, sense, transferred } = await transport.execute({
      cdb: bytes(cdb),
      dataIn,
      dataOut: dataOut && bytes(dataOut),
      timeoutMs: 1000,
    });
    return status === 0 ? (dataIn?.subarray(0, transferred) ?? "good") : [sense[2] & 15, sense[12], sense[13]];
  }
  return { device, send };
}

const attribute = (id, partition = "00") => `8c 00 000000 00 00 ${partition} ${id} 000000ff 00 00`;

test("SPACE(16) takes a count of 64 bits in both directions", async () => {
  const { device, send } = await drive({ images: imagesOf("basic") });
  await send("91 01 0000 0000000000000003 0000 0000");
  await send("91 01 0000 ffffffffffffffff 0000 0000");
  expect((await device.position()).block).toBe(4);
});

test("log page 17h gives each partition's capacity, use and rest in megabytes", async () => {
  const { device, send } = await drive({ capacityBytes: 50e6 });
  await writeFile(device, Buffer.alloc(3e6));
  const page = (await send("4d 00 57 00 00 0000 00ff 00")).toString("hex");
  expect(page).toMatch(/0202..0807000000000000320203..0807000000000000030204..08070000000000002[ef]$/);
});

test("the programmable early warning can be set, and is given once", async () => {
  const { device, send } = await drive({ capacityBytes: 2e6, earlyWarningBytes: 999_998 });
  const page = (size) => `50 01 001c 0000 ${size} ${"00".repeat(24)}`;
  expect((await send("5a 08 10 01 000000 00ff 00")).subarray(8, 16).toString("hex")).toMatch(/^[5d]001001c....0000$/);
  expect(await send("55 10 0000000000 0028 00", `0000 00 10 0000 0000 ${page("0001")}`)).toBe("good");
  await device.testUnitReady();
  const answers = [];
  for (let count = 0; count < 3; count++) answers.push(await send("0a 00 000002 00", "6162"));
  expect(answers).toEqual(["good", [0, 0, 7], "good"]);
});

test("the change reference rises at a write, and each partition has its own coherency attribute", async () => {
  const { send } = await drive({ images: imagesOf("basic") });
  const reference = async () => (await send(attribute("0009"))).readUInt32BE(9);
  const before = await reference();
  expect(await send(attribute("080c"))).toEqual([5, 0x24, 0]);
  expect(await send("8d 00 000000 00 00 01 0000 0000000b 00 00", "00000007 080c 00 0002 abcd")).toBe("good");
  expect([await send(attribute("080c")), await send(attribute("080c", "01")), await reference()]).toEqual([
    [5, 0x24, 0],
    bytes("00000007 080c 00 0002 abcd"),
    before,
  ]);
  await send("0a 00 000002 00", "6162");
  expect(await reference()).toBeGreaterThan(before);
});

test("an IBM drive has its medium type, the data protection page, and an empty dump", async () => {
  const { send } = await drive({ vendor: "IBM", product: "ULT3580-TD8" });
  const reply = await send("5a 08 0a f0 000000 00ff 00");
  expect([reply[2], reply[8] & 0x7f, ...reply.subarray(9, 13)]).toEqual([0x88, 0x4a, 0xf0, 0, 0x1c, 0]);
  expect(await send("1d 10 00 0008 00", "80 00 0004 0160 0000")).toBe("good");
  expect(await send("3c 03 01 000000 000004 00")).toEqual(bytes("00 000000"));
});

test.for(["10 01", "0a f0"])(
  "page %s can be sent back as it came, with its block descriptor, as LTFS does",
  async (page) => {
    const { send } = await drive({ vendor: "IBM", images: imagesOf("basic") });
    const reply = await send(`5a 00 ${page} 000000 0030 00`);
    expect(reply).toHaveLength(48);
    expect(await send("55 10 0000000000 0030 00", reply.toString("hex"))).toBe("good");
  },
);

test("a flush, a rewind and a reload leave the change reference as it is", async () => {
  const { device, send } = await drive({ images: imagesOf("basic") });
  const before = await send(attribute("0009"));
  await send("10 00 000000 00");
  await device.rewind();
  await device.eject();
  await device.load();
  expect((await send(attribute("0009"))).subarray(4, 13)).toEqual(before.subarray(4, 13));
});
