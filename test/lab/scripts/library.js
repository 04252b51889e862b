// The CommonJS build is a few files, which an emulated processor loads in a quarter of the time.
export { open } from "../../../dist/cjs/index.cjs";
