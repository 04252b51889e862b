// Walks a simulated disk and a simulated library through NetWare IOCTLs. `npm start` runs it.
import { open } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";

function show(what, { completionCode, completion, fields }, detail = () => "") {
  const code = completionCode.toString(16).toUpperCase().padStart(4, "0");
  console.log(`  ${what.padEnd(40)} ${code}h ${completion.padEnd(25)} ${fields ? detail(fields) : ""}`.trimEnd());
}

const disk = await open("sim:disk");
const library = await open("sim:library", { kind: "changer" });
const tape = await open("sim:library#drive0");
const driver = new ScsiDriver();

console.log(`${disk.address} (${disk.backend})`);
const volume = await driver.attach(disk);
show("0.0  Activate Device", await volume.activateDevice());
show(
  "0.6  Return Device Status",
  await volume.returnDeviceStatus(),
  (status) => `${status.driveTotalSize} sectors, ${status.cylinderCount}/${status.headCount}/${status.sectorCount}`,
);
show("0.5  Return Bad Block Info", await volume.returnBadBlockInfo(), ({ badBlocks }) =>
  badBlocks.map((run) => `${run.physicalSectorNumber}+${run.numberOfSectors}`).join(" "),
);
show("0.11 Eject Media (a fixed disk)", await volume.ejectMedia());

console.log(`\n${tape.address} (${tape.backend}), in ${library.address}`);
const drive = await driver.attach(tape, { changer: library });
const showMap = async () =>
  show("3.2  Return Changer Media Mapping", await drive.returnChangerMediaMapping(), ({ present }) =>
    present.map((full) => (full ? "#" : ".")).join(""),
  );
show(
  "3.0  Return Changer Info",
  await drive.returnChangerInfo(),
  ({ drives, slots, mailSlots }) => `${drives} drives, ${slots} slots, ${mailSlots} mail slots`,
);
await showMap();
show("0.7  Logical Device Mount (empty)", await drive.logicalDeviceMount());
show("3.3  Changer Command, slot 1 to drive 0", await drive.changerCommand({ source: 2, destination: 0 }));
await showMap();
show("0.7  Logical Device Mount", await drive.logicalDeviceMount());
show("3.3  Changer Command, from empty slot 1", await drive.changerCommand({ source: 2, destination: 1 }));
show("3.3  Changer Command, into full drive 0", await drive.changerCommand({ source: 3, destination: 0 }));
show("3.3  Changer Command, drive 0 to slot 1", await drive.changerCommand({ source: 0, destination: 2 }));

await Promise.all([disk, tape, library].map((device) => device.close()));
