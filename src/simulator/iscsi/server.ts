import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import { messageOf, requireInteger, ScsiError } from "../../base/errors.js";
import { createLogger, type Logger } from "../../base/logger.js";
import { requireKnownOptions } from "../../base/option-rules.js";
import { kindOf, type DeviceKind } from "../../scsi/spc/inquiry.js";
import type { Rig } from "../rig.js";
import { Connection, type Portal } from "./connection.js";
import { Luns } from "./luns.js";

/** There is no authentication, so there is no way to listen anywhere else. */
const LOOPBACK = "127.0.0.1";
const STANDARD_PORT = 3260;
const MAX_CONNECTIONS = 64;
export const TARGET_NAME = "iqn.2026-12.invalid.scsi-bridge:rig";

export interface ServeOptions {
  /** 3260 unless given; 0 takes a free one. */
  port?: number;
  /** Only this device, with its drives if it is a changer. */
  device?: string;
  logger?: Logger;
}

export interface IscsiServer extends AsyncDisposable {
  readonly port: number;
  readonly targetName: string;
  readonly units: readonly {
    readonly name: string;
    readonly kind: DeviceKind;
    readonly lun: number;
    readonly url: string;
  }[];
  /** Drops every connection. */
  close(): Promise<void>;
}

/** Presents a rig as one iSCSI target on loopback, with a LUN for each device. */
export async function serve(rig: Rig, options: ServeOptions = {}): Promise<IscsiServer> {
  requireKnownOptions(options, { port: "number", device: "string", logger: "object" });
  const { port: wanted = STANDARD_PORT, device, logger = createLogger() } = options;
  const only = device === undefined ? undefined : rig.device(device).name;
  const targets = rig.names
    .filter((name) => only === undefined || name === only || name.startsWith(`${only}.`))
    .map((name) => rig.device(name).target);
  const server = createServer({ noDelay: true });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(requireInteger("the port", wanted, 0, 0xffff), LOOPBACK), "listening").catch(
    (cause: unknown) => {
      const errno = (cause as NodeJS.ErrnoException).code;
      throw new ScsiError(
        "OS_ERROR",
        errno === "EADDRINUSE" ? `port ${wanted} is in use; choose another, or 0 for any` : messageOf(cause),
        { errno, cause },
      );
    },
  );
  const { port } = server.address() as AddressInfo;
  const portal: Portal = {
    targetName: TARGET_NAME,
    address: `${LOOPBACK}:${port}`,
    luns: new Luns(targets),
    logger,
    connections: new Set(),
  };
  let sessions = 0;
  server.on("connection", (socket) => new Connection(socket, portal, sessions++));
  server.on("error", (error) => logger.warn({ port }, `a connection could not be accepted: ${error.message}`));
  async function close(): Promise<void> {
    for (const connection of portal.connections) connection.close(true);
    await new Promise((resolve) => server.close(resolve));
  }
  return {
    port,
    targetName: TARGET_NAME,
    units: targets.map(({ unit }, lun) => ({
      name: unit.name,
      kind: kindOf(unit.identity.type),
      lun,
      url: `iscsi://${portal.address}/${TARGET_NAME}/${lun}`,
    })),
    close,
    [Symbol.asyncDispose]: close,
  };
}
