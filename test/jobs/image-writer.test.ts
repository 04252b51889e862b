import { afterEach, expect, test, vi } from "vitest";
import { ImageWriter } from "../../src/jobs/tape/image/image-writer.js";

afterEach(() => vi.useRealTimers());

const record = (text) => ({ kind: "record", data: Buffer.from(text) });

test("records that wait to be joined are written when the drive is slow, and a failure of that write is not lost", async () => {
  vi.useFakeTimers();
  const written = [];
  const writer = new ImageWriter({
    async write(bytes) {
      if (written.push(bytes.toString("hex")) === 3) throw new Error("disk full");
    },
  });
  for (const text of ["aa", "bb", "cc"]) await writer.add(record(text));
  expect(written).toEqual(["02000000616102000000"]);
  await vi.advanceTimersByTimeAsync(20);
  expect(written[1]).toBe("02000000626202000000" + "02000000636302000000");
  await writer.add(record("dd"));
  await vi.advanceTimersByTimeAsync(20);
  await expect(writer.add({ kind: "filemark" })).rejects.toThrow("disk full");
  expect(written).toHaveLength(3);
});
