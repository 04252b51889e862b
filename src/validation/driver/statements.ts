/** What each check demands of a driver, from chapter 5 of the specification and in our own words. */
export const RULES: Record<string, readonly string[]> = {
  "netware.completion": ["Every request is acquired and put back, once."],
  "netware.codes": ["A function completes with a code from its own list, and on sound hardware with no error."],
  "netware.mandatory": [
    "The functions that are mandatory for a type of device complete with 0000h, or 0703h where it is empty.",
  ],
  "netware.reserved": ["Functions that are reserved, unassigned or deleted are refused."],
  "netware.presence": ["Activate, Mount and Media Info agree on whether there is a medium."],
  "netware.deactivation": ["After Deactivate, requests get 0004h until an Activate, and are then served again."],
  "netware.verify-mode": ["Mode 3 gives the present mode, from 0 to 2, and changes nothing."],
  "netware.verify-mode-set": ["Setting a mode gives the one in force, which verifies if and only if that was asked."],
  "netware.identify": ["Identify's mode 3 gives the mode that was last set."],
  "netware.bad-blocks": ["Bad blocks come a page at a time, within the room given, and the pages join up."],
  "netware.sizes": [
    "A protected medium is read-only.",
    "Device Status, Device Info and Media Info agree on the medium's size.",
  ],
  "netware.status": [
    "The size is whole cylinders of the geometry given, or on a CD-ROM ends in the last one.",
    "The parameters are -1 for a tape, and for nothing else.",
    "The flags, drive type and block size are among those defined, and fit each other.",
  ],
  "netware.requests": ["What is written to a sector is read from it, and its neighbours are spared."],
  "netware.range": ["A read past the end of a disk does not complete with 0000h."],
  "netware.addresses": [
    "Sectors across the whole disk keep their own data, in the largest request declared, and a write past the end is refused.",
  ],
  "netware.lock": ["Dismount unlocks the medium, and does not eject it.", "What can be locked can be unlocked."],
  "netware.eject-in-changer": ["Eject is refused inside a changer."],
  "netware.info": [
    "The types, cartridges, masks and sizes of Device Info and Media Info are among those defined, and fit each other and Device Status.",
  ],
  "netware.control-mask": ["The control mask promises no function that is refused."],
  "netware.set-parameters": ["A tape's transfer unit can be set, and Media Info then shows it."],
  "netware.tape-info": [
    "A tape's cartridge, block limits, formats and compression bits are among those defined, and fit each other.",
  ],
  "netware.media-mapping": ["A changer's or a magazine's mapping has one entry for each of its positions."],
};

/** The rule that a report prints for a check. */
export const ruleOf = (id: string): string => `NetWare: ${(RULES[id] ?? []).join(" ")}`;
