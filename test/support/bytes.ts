import { createCipheriv } from "node:crypto";

export const bytes = (hex) => Buffer.from(hex.replace(/\s/g, ""), "hex");

export const hexOf = (data) =>
  Buffer.from(data)
    .toString("hex")
    .replace(/(..)(?=.)/g, "$1 ");

export const zeroes = (count) => " 00".repeat(count);

/** Data without a period, the same for the same seed. */
export const pattern = (length, seed = 1) =>
  createCipheriv("aes-128-ctr", Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));

/** For large buffers, which toEqual would walk byte by byte. */
export const same = (a, b) => Buffer.compare(a, b) === 0;

export const fixedSense = (key, asc, ascq = 0) =>
  Buffer.of(0x70, 0, key, 0, 0, 0, 0, 10, 0, 0, 0, 0, asc, ascq, 0, 0, 0, 0);
