export interface DeviceEvent {
  readonly type:
    | "mediumInserted"
    | "mediumRemoved"
    | "mediumChanged"
    | "doorOpened"
    | "doorClosed"
    | "inventoryChanged"
    | "reset"
    | "gone";
}

export interface WatchOptions {
  /** The pause between two polls; 2000 unless given. */
  intervalMs?: number;
  /** Ends the watch with ABORTED. */
  signal?: AbortSignal;
}
