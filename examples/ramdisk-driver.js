// A small driver of one's own, written against the faithful API: a RAM disk that answers in all three ways.
import { CompletionCode, NetWareDevice, NetWareHost } from "scsi-bridge/netware";

const SECTORS = 4096;
const host = new NetWareHost();
let spinningUp = false;

function complete(request, completionCode) {
  request.completionCode = completionCode;
  host.putIOCTL(request.cardHandle, request);
}

function activate(request) {
  // Accept: start the work, return at once, and complete the request from the "interrupt".
  spinningUp = true;
  setTimeout(() => {
    spinningUp = false;
    complete(request, CompletionCode.NoError);
    serviceQueue(request.cardHandle);
  }, 20);
}

function returnDeviceStatus(request) {
  const buffer = request.ioctlBuffer;
  if (!(buffer instanceof Uint8Array) || buffer.length < 48)
    return complete(request, CompletionCode.SystemParameterError);
  const view = new DataView(buffer.buffer, buffer.byteOffset, 48);
  buffer.fill(0, 0, 48);
  view.setUint32(8, SECTORS, true);
  buffer.set([32, 64], 12);
  view.setUint16(14, SECTORS / (32 * 64), true);
  complete(request, CompletionCode.NoError);
}

const jumpTable = { 0: activate, 1: (request) => complete(request, CompletionCode.NoError), 6: returnDeviceStatus };

function serviceQueue(card) {
  // Postpone: while the card is busy, requests stay on the host's queue. IOCTLPoll is not called for them again.
  for (let request; !spinningUp && (request = host.getIOCTL(card, 0));) {
    const routine = request.function === 0 && jumpTable[request.subFunction];
    // Refuse what is not in the table.
    if (routine) routine(request);
    else complete(request, CompletionCode.NotSupportedByDriver);
  }
}

const card = host.addDiskSystem({ ioctlPoll: serviceQueue });
const disk = new NetWareDevice(host, card, host.addDiskDevice(card));

const [activation, status, eject] = await Promise.all([
  disk.activateDevice(),
  disk.returnDeviceStatus(),
  disk.ejectMedia(),
]);
console.log(`Activate Device: ${activation.completion}`);
console.log(`Return Device Status: ${status.completion}, ${status.fields.driveTotalSize} sectors`);
console.log(`Eject Media: ${eject.completion}`);
