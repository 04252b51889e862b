// An ATA drive's sectors, built from a record of its SMART data. The offsets are ACS's, and nothing comes from src.
import { bytes, fixedSense } from "./bytes.js";
import { answer, refusal } from "./devices.js";

function sector(fill) {
  const data = Buffer.alloc(512);
  fill(data);
  data[511] = -data.reduce((sum, byte) => sum + byte, 0) & 0xff;
  return data;
}

const identify = ({ model = "DRIVE", ssd, generalLogs = true }) =>
  sector((data) => {
    Buffer.from(model.padEnd(40).slice(0, 40), "latin1").swap16().copy(data, 54);
    const words = { 82: 1, 84: generalLogs ? 0x4022 : 0x4002, 85: 1, 217: ssd ? 1 : 7200, 255: 0xa5 };
    for (const [word, value] of Object.entries(words)) data.writeUInt16LE(value, 2 * word);
  });

const smartData = ({ attributes = [], selfTestStatus = 0 }) =>
  sector((data) => {
    for (const [index, [id, flags, value, , raw]] of attributes.slice(0, 30).entries()) {
      data.set([id, flags, 0, value, value], 2 + 12 * index);
      data.writeUIntLE(raw, 7 + 12 * index, 6);
    }
    data[363] = selfTestStatus;
  });

const thresholds = ({ attributes = [] }) =>
  sector((data) => attributes.slice(0, 30).forEach(([id, , , limit], index) => data.set([id, limit], 2 + 12 * index)));

const selfTestLog = ({ selfTests = [] }) =>
  sector((data) => {
    for (const [index, [type, status, hours, lba]] of selfTests.slice(-21).entries()) {
      data.set([type, status, hours & 0xff, hours >> 8], 2 + 24 * index);
      data.writeUInt32LE(Math.min(lba, 0xffffffff), 7 + 24 * index);
      data[508] = index + 1;
    }
  });

/** A fourth element of a statistic replaces its flags. */
function statisticsLog(statistics) {
  const log = Buffer.alloc(8 * 512);
  const pages = [0, ...new Set(statistics.map(([page]) => page))];
  for (const page of pages) log.set([1, 0, page], 512 * page);
  log.set([pages.length, ...pages], 8);
  for (const [page, offset, value, flags = 0xc0] of statistics) {
    log.writeUIntLE(value, 512 * page + offset, 6);
    log[512 * page + offset + 7] = flags;
  }
  return log;
}

/** For `alter`: answers ATA PASS-THROUGH(16) as the drive that `current()` gives. */
export const ataDrive = (current) => (command, next) => {
  const { cdb } = command;
  if (cdb[0] !== 0x85) return next();
  const drive = current();
  const [feature, count, log, page, ata] = [cdb[4], cdb[6], cdb[8], cdb[10], cdb[14]];
  const statistics = (first) => statisticsLog(drive.statistics).subarray(512 * first, 512 * (first + count));
  const hasStatistics = log === 4 && drive.statistics?.length > 0;
  if (ata === 0xec) return answer(command, identify(drive));
  if (ata === 0x2f && hasStatistics && drive.generalLogs !== false) return answer(command, statistics(page));
  if (ata === 0xb0 && feature === 0xd0) return answer(command, smartData(drive));
  if (ata === 0xb0 && feature === 0xd1) return answer(command, thresholds(drive));
  if (ata === 0xb0 && feature === 0xd5 && log === 6) return answer(command, selfTestLog(drive));
  if (ata === 0xb0 && feature === 0xd5 && hasStatistics) return answer(command, statistics(0));
  if (ata !== 0xb0 || feature !== 0xda) return refusal(fixedSense(0xb, 0, 0));
  const key = drive.smart === "FAILED" ? "00f4 002c" : "004f 00c2";
  return refusal(bytes(`72 01 00 1d 000000 0e 09 0c 00 00 0000 0000 ${key} 00 50`));
};
