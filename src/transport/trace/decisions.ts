// What a recorded run decided. The trace's own commands and its revision show that, so old traces need no new lines.
import { synchronizeCache, write10, write16 } from "../../scsi/sbc/commands.js";
import { inquiry, reserveOut, testUnitReady } from "../../scsi/spc/commands.js";
import { JOB_KEY_PREFIX, reserveParameters } from "../../scsi/spc/reservations.js";
import { readPosition, write6, writeFilemarks } from "../../scsi/ssc/commands.js";
import type { Decisions } from "../transport.js";
import { dataOf, fromHex, type Matcher } from "./matcher.js";
import type { RecordedDevice } from "./read.js";

export type RecordedDecisions = { [Name in keyof Decisions]: () => Decisions[Name] | undefined };

export function decisionsOf({ address, revision, commands }: RecordedDevice, matcher: Matcher): RecordedDecisions {
  // No release before revision 5 sent these queries on its own account.
  const askedNow = (opcode: number) => () => revision >= 5 && matcher.isNext(opcode);
  const dataSent = (opcode: number) =>
    commands.flatMap((line) => (fromHex(line.cdb)[0] === opcode && dataOf(line)) || []);
  return {
    asksWhetherIdle: askedNow(testUnitReady.opcode),
    measuresTransferLimit: askedNow(inquiry.opcode),
    checksPositionBeforeRecord: askedNow(readPosition.opcode),
    // Where polls may come at other moments, a query between two records need not have been recorded.
    checksPositionAfterQuery: () => !matcher.allowsOtherPolls || matcher.isNext(readPosition.opcode),
    firstReadBytes: () => matcher.nextLengthIn() || undefined,
    reservationKey: () =>
      dataSent(reserveOut.opcode)
        .map((data) => reserveParameters.decodePresent(data).actionKey)
        .find((key) => key?.startsWith(JOB_KEY_PREFIX)),
    isOwnIscsiSession: () => /^iscsi:/i.test(address),
    patternRun: () => [write10, write16, write6].flatMap(({ opcode }) => dataSent(opcode))[0],
    searchesForBadBlocks: () => revision >= 4,
    makesSureOfMedium: () => revision >= 6,
    readsPastAnyDamage: () => revision >= 6,
    mendsDriveFaults: () => revision >= 6,
    readsBaysAndPages: () => revision >= 7,
    readsPastBlanks: () => revision >= 7,
    flushesForCheckpoint: () => [synchronizeCache, writeFilemarks].some(({ opcode }) => matcher.isNext(opcode)),
  };
}
