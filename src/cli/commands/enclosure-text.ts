import { table } from "../../base/text.js";
import { troublesOf, type Bay, type EnclosureElement, type EnclosureStatus } from "../../scsi/ses/status.js";

const WORDS: Partial<Record<EnclosureElement["status"], string>> = {
  notInstalled: "not installed",
  notAvailable: "not available",
  noAccess: "no access",
  unsupported: "not reported",
};

const statusWords = ({ status }: EnclosureElement) => WORDS[status] ?? status;

function bayRow(bay: Bay): (string | number)[] {
  const { number, name = "-", status, locate, fault, predictedFailure, attached, sasAddresses, disk } = bay;
  const lights = [locate && "locate", fault && "fault", predictedFailure && "predicted failure"].filter(Boolean);
  const holds = attached && { sas: "SAS", sata: "SATA", expander: "expander" }[attached];
  return [
    number,
    name,
    status === "notInstalled" ? "empty" : statusWords(bay),
    lights.join(", ") || "-",
    holds ? `${sasAddresses.join(", ")} ${holds}` : "-",
    disk?.address ?? (status === "notInstalled" ? "-" : "no certain match"),
    disk?.serial ?? "",
  ];
}

export function enclosureText(status: EnclosureStatus, { findsDisks = true } = {}): string {
  const { vendor, product, revision, id, bays, fans, supplies, temperatures } = status;
  const row = (type: string, element: EnclosureElement, reading: string | false) => [
    `${type} ${element.number}`,
    element.name ?? "-",
    statusWords(element),
    (element.status !== "notInstalled" && reading) || "",
  ];
  const parts = [
    ...fans.map((fan) => row("fan", fan, `${fan.rpm} rpm`)),
    ...supplies.map((supply) => row("supply", supply, supply.off && "off")),
    ...temperatures.map((each) => row("temperature", each, each.celsius !== undefined && `${each.celsius} °C`)),
  ];
  const rows = [["bay", "name", "status", "LED", "SAS address", "disk", "serial"], ...bays.map(bayRow)];
  return [
    `${vendor} ${product} ${revision}, id ${id}`,
    table(findsDisks ? rows : rows.map((cells) => cells.slice(0, -2))),
    table(parts),
    troublesOf(status)
      .map(({ text }) => `attention: ${text}`)
      .join("\n"),
  ]
    .filter(Boolean)
    .join("\n\n");
}
