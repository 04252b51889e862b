import { load } from "../../../base/load.js";

/** The manifest's checker is slow to load, so it is loaded only when a manifest is read or written. */
export const manifestFiles = (): Promise<typeof import("./manifest.js")> => load(() => import("./manifest.js"));
