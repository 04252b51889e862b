export type { LtfsEntry, LtfsExtent } from "./entries.js";
export type { ExtractFailure, ExtractOptions, ExtractResult } from "./extract.js";
export { openLtfs, type LtfsGeneration, type LtfsOptions, type LtfsVolume } from "./volume.js";
