// What chapter 5 demands and a test can see, by section and in our own words. The numbers are lines of its text.
// `netware.…` is a check that any driver can be put to; its wording is in src/validation/driver/statements.ts.
// `file: title` is a test in this folder, for a statement that can be tested only by controlling the host or the device.

type Statement = readonly [line: number, check: string] | readonly [line: number, says: string, test: string];

export const STATEMENTS: Record<string, readonly Statement[]> = {
  IOCTLPoll: [
    [9, "The poll routine is called once for each request.", "host: polled once and only once"],
    [11, "A driver may postpone a request, and take it later.", "host: postpone"],
    [15, "A driver may refuse a request as not supported.", "host: refuse"],
    [21, "A driver may complete a request after the poll has returned.", "host: complete later and out of order"],
    [26, "A request has the fields of figure 5-1.", "host: figure 5-1's fields"],
    [
      43,
      "The card handle is filled in when the request is acquired.",
      "host: its card handle only once it is acquired",
    ],
    [47, "The parameter names the device.", "driver: a bad handle"],
    [112, "GetIOCTL gives the named request, or the next, or none.", "host: GetIOCTL gives a named request once"],
    [124, "netware.completion"],
  ],
  "IOCTL Request Return Status": [
    [52, "netware.codes"],
    [56, "The codes have the values of figure 5-2.", "host: the codes are those of figure 5-2"],
    [82, "Each code is given for the cause that it names.", "driver: comes from a real cause"],
    [89, "The request that meets a failed device gets Device Fault.", "specification-clauses: hardware error"],
    [102, "A driver may use codes from E000h to FEFFh of its own.", "driver: may return a custom code"],
  ],
  "Standard IOCTL Functions": [
    [209, "netware.mandatory"],
    [238, "netware.reserved"],
    [269, "NetWare 3.11 has the information calls at 0.17 to 0.19.", "driver: 0.17 to 0.19"],
    [272, "NetWare 3.11 reserves functions 1 to 63.", "specification-clauses: 3.11"],
    [279, "Functions from 64 on are third parties'.", "driver: a third-party function"],
  ],
  "Activate Device": [
    [286, "netware.presence"],
    [286, "Activate checks that a removable device has a medium.", "general-functions: verifies that media is present"],
    [322, "A device becomes active only if Activate succeeds.", "requests: an Activate that fails"],
  ],
  "Deactivate Device": [
    [311, "The request under way is returned with 0004h.", "requests: returns the request under way"],
    [
      313,
      "From 3.12 on the system empties the queue, and in 3.11 the driver does.",
      "requests: returns the request under way",
    ],
    [317, "In 3.11, a request put back with 0003h fails the device.", "requests: fails the device only in 3.11"],
    [320, "netware.deactivation"],
    [322, "A driver can alert the system to changes.", "requests: the host is alerted"],
    [340, "Down deactivates every device.", "requests: down deactivates every device"],
  ],
  "Format Device": [
    [347, "While a device formats, its requests get 0004h.", "general-functions: until it ends"],
    [347, "It stays busy to the end of the format.", "specification-clauses: stays busy"],
    [347, "Other devices are not held up.", "general-functions: it busies only its own device"],
    [370, "The interleave goes in, and the one used comes out.", "general-functions: the interleave goes in"],
  ],
  "Device Verify Mode": [
    [375, "The mode starts as the system's default.", "general-functions: starts from the system's default"],
    [395, "Modes 1 and 2 check each write.", "requests: in software catches"],
    [397, "netware.verify-mode"],
    [397, "It does so on a disk that is stopped or unformatted too.", "specification-clauses: verify mode"],
    [399, "netware.verify-mode-set"],
  ],
  "Identify Device": [
    [406, "Identifying makes the device show itself.", "general-functions: flashes once, keeps flashing"],
    [425, "netware.identify"],
    [427, "The mode starts as 1.", "general-functions: starts as 1"],
  ],
  "Return Bad Block Info": [
    [476, "netware.bad-blocks"],
    [476, "The entries are the drive's defects.", "bad-blocks: both lists come sorted and merged"],
  ],
  "Return Device Status": [
    [485, "netware.sizes"],
    [485, "So is a WORM whose usable sectors are all written.", "specification-clauses: WORM"],
    [519, "netware.status"],
    [519, "netware.range"],
    [519, "A tape of unknown capacity has -2.", "general-functions: a tape of unknown capacity"],
    [521, "netware.status"],
    [521, "That holds for a disk of any size.", "specification-clauses: DriveParameters"],
    [544, "netware.status"],
    [554, "The changer and magazine flags are not for 3.11.", "general-functions: flags of a drive in a changer"],
    [556, "A change of medium may change the geometry.", "general-functions: a change of media redefines the geometry"],
    [576, "netware.addresses"],
    [591, "Other sector sizes are translated to 512 bytes.", "specification-clauses: 256"],
    [591, "netware.requests"],
  ],
  "Logical Device Mount": [
    [600, "Requests meant for one medium wait for a Mount before they reach another.", "specification-clauses: swap"],
  ],
  "Logical Device Dismount": [[627, "netware.lock"]],
  "Lock Device Media": [
    [652, "A locked medium cannot be taken out, even after a reset.", "specification-clauses: lock"],
  ],
  "Unlock Device Media": [[679, "netware.lock"]],
  "Eject Media": [
    [705, "Eject overrides a lock.", "general-functions: Eject overrides a lock"],
    [705, "netware.eject-in-changer"],
  ],
  "Return Device Info": [
    [733, "An empty drive is described as far as it can be.", "specification-clauses: empty tape drive"],
    [753, "netware.info"],
    [796, "A tape does what its function mask promises.", "scripts: a tape is positioned"],
    [805, "netware.control-mask"],
  ],
  "Return Media Info": [
    [909, "netware.sizes"],
    [911, "A medium that needs a format says so.", "specification-clauses: needs a format"],
  ],
  "Set Device Parameters": [
    [920, "One parameter is set with each call.", "info: refuses mask"],
    [949, "netware.set-parameters"],
    [950, "The format sector size is used by the next format.", "info: the format sector size"],
    [951, "The write format chooses a density.", "info: a write format is a density"],
    [952, "Compression and decompression can be set.", "info: compression and decompression"],
  ],
  "Return Tape Device Info": [[982, "netware.tape-info"]],
  "Return Magazine Info": [
    [1051, "netware.media-mapping"],
    [1059, "Without a magazine, its functions get 0F09h.", "changers: is absent when a loader stays ready"],
  ],
};
