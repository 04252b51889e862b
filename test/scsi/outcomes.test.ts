import { expect, test } from "vitest";
import { classifyCdb } from "../../src/scsi/catalog.js";
import { CURRENT, DEFERRED } from "../../src/scsi/outcome-table.js";
import { outcomeOf, succeeded } from "../../src/scsi/outcomes.js";
import { decodeSense } from "../../src/scsi/spc/sense.js";
import { fixedSense } from "../support/bytes.js";

const OPCODES = {
  "TEST UNIT READY": 0,
  "REQUEST SENSE": 3,
  "READ(6)": 8,
  "WRITE(6)": 0x0a,
  "READ(10)": 0x28,
  "WRITE(10)": 0x2a,
  "ATA PASS-THROUGH(16)": 0x85,
  "MOVE MEDIUM": 0xa5,
};
const named = (kind, command) => classifyCdb(kind, Buffer.alloc(16).fill(OPCODES[command], 0, 1));
const READ = named("disk", "READ(10)");

const judge = (kind, command, ...code) =>
  outcomeOf({ status: 2, sense: decodeSense(fixedSense(...code)) }, named(kind, command), kind);

// Linux's scsi_io_completion_action retries 2/04/01,04-09,0A,11,14,1A,1B,1D, and LTFS waits on 2/04/00,04,07,13 and 2/3E/00.
test.for([
  [
    "disk",
    "READ(10)",
    "2/04/00 2/04/01 2/04/04 2/04/05 2/04/06 2/04/07 2/04/08 2/04/09 2/04/0A 2/04/11 2/04/13 2/04/14 2/04/1A 2/04/1B 2/04/1D 2/3E/00",
    "inProgress",
  ],
  ["tape", "WRITE(6)", "0/00/16 0/00/18 0/00/19 0/00/1A 0/00/1B 0/00/1C 2/00/16 2/04/07", "inProgress"],
  ["disk", "READ(10)", "2/04/02 2/04/03 2/04/0B 2/04/0C 2/04/12 2/3A/00 3/31/00 3/30/00 5/21/00 7/27/00", "refused"],
  ["disk", "READ(10)", "3/11/00 3/11/04 3/13/00 3/14/01 B/10/01 B/10/03 5/10/02", "badBlocks"],
  ["disk", "WRITE(10)", "0/00/00 0/00/17 0/00/1D 0/80/00 8/00/00 4/44/00 9/00/00 A/00/00 C/00/00 F/55/0A", "failed"],
  ["disk", "READ(10)", "B/00/00 B/4B/03 B/47/00 6/2F/00", "interrupted"],
  ["tape", "WRITE(6)", "6/2A/10 6/2A/02 6/3F/0E 6/5D/00 6/0B/01", "retry"],
  [
    "tape",
    "WRITE(6)",
    "6/28/00 6/29/00 6/29/07 6/2A/01 6/2A/03 6/2A/05 6/2A/11 6/2A/12 6/3F/01 6/80/00",
    "unitAttention",
  ],
  ["tape", "WRITE(6)", "0/00/17 0/82/82 1/0C/00 1/5D/00", "done"],
  ["tape", "WRITE(6)", "0/00/01 0/00/04 0/00/06 8/00/05", "failed"],
  ["tape", "READ(6)", "0/00/01 0/00/02 8/00/05 8/00/00 8/14/01 8/14/03", "event"],
  ["tape", "READ(6)", "8/0B/01 3/14/03 3/3B/00 7/74/03", "failed"],
  ["tape", "TEST UNIT READY", "2/53/00 3/53/00 3/53/04", "failed"],
  ["disk", "ATA PASS-THROUGH(16)", "0/00/1D 1/00/1D", "done"],
  ["disk", "REQUEST SENSE", "0/00/00", "done"],
  ["changer", "MOVE MEDIUM", "0/00/00 4/15/01", "failed"],
])("on a %s, %s with %s is %s", ([kind, command, senses, verdict]) => {
  for (const sense of senses.split(" "))
    expect(judge(kind, command, ...sense.split("/").map((part) => parseInt(part, 16))).verdict, sense).toBe(verdict);
});

test("no sense but a recovered error lets a disk's data pass, and no deferred error or other status does", () => {
  const passing = new Set();
  for (let key = 0; key < 16; key++)
    for (let asc = 0; asc < 256; asc++) if (succeeded(judge("disk", "READ(10)", key, asc, 0))) passing.add(key);
  expect([...passing]).toEqual([1]);
  const deferred = decodeSense(fixedSense(1, 0x17).fill(0x71, 0, 1));
  expect(succeeded(outcomeOf({ status: 2, sense: deferred }, READ, "disk"))).toBe(false);
  for (let status = 1; status < 256; status++) expect(succeeded(outcomeOf({ status }, READ, "disk"))).toBe(false);
});

// The names of the codes are judged against sg3_utils in judges/names.
test("each row has the standard's name for its first code", () => {
  const plain = (text) => text.toLowerCase().replace(/[^a-z0-9]/g, "");
  const misnamed = [...CURRENT, ...DEFERRED].filter(([sense, name]) => {
    const [key, asc, ascq] = sense.split("/").map((part) => parseInt(part, 16));
    // The text of a sense leaves out the name of 00/00, and a vendor's code has none.
    const hasNoName = asc >= 0x80 || (asc === 0 && !ascq);
    return (
      !Number.isNaN(key) &&
      !hasNoName &&
      !plain(decodeSense(fixedSense(key, asc || 0, ascq || 0)).text).includes(plain(name))
    );
  });
  expect(misnamed.map(([sense, name]) => `${sense} ${name}`)).toEqual([]);
});
