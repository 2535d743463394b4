// What a device needs to report while offline: the last campaign, and the reports that wait.
// They are records beside the ledger's, which stays as older clients know it and holds every cost.

import { needStored } from "./refusal.js";

const OUTBOX_FORMAT = 1;

function checkedRecord(record) {
  const known = !record || record.format === OUTBOX_FORMAT;
  needStored(known, "the stored outbox has a format that this client does not know");
  return record;
}

function reportsOf(record) {
  if (!checkedRecord(record)) return [];
  const isReport = (report) => typeof report?.ticket === "string" && Number.isInteger(report.message);
  needStored(Array.isArray(record.reports) && record.reports.every(isReport), "the stored outbox is damaged");
  return record.reports;
}

const isSameReport = (one, other) => one.campaign === other.campaign && one.ticket === other.ticket;

/** Collectors of one origin share a budget. Each has its own `address`, and its own outbox. */
export class Outbox {
  constructor(ledger, address) {
    this.ledger = ledger;
    this.campaignKey = `robust-ldp-campaign:${address}`;
    this.waitingKey = `robust-ldp-waiting:${address}`;
  }

  async remember(campaign) {
    const record = { format: OUTBOX_FORMAT, campaign };
    const isKept = (stored) => JSON.stringify(stored) === JSON.stringify(record);
    await this.ledger.updateRecord(this.campaignKey, (stored) => (isKept(stored) ? undefined : record));
  }

  async lastCampaign() {
    return checkedRecord(await this.ledger.record(this.campaignKey))?.campaign;
  }

  /** Each is `{campaign, ticket, message}`, with the campaign's name. The oldest comes first. */
  async waiting() {
    return reportsOf(await this.ledger.record(this.waitingKey));
  }

  /** The message must be in the ledger already. */
  async add(report) {
    await this.ledger.updateRecord(this.waitingKey, (stored) => {
      const reports = reportsOf(stored);
      if (reports.some((other) => isSameReport(report, other))) return undefined;
      return { format: OUTBOX_FORMAT, reports: [...reports, report] };
    });
  }

  /** The report waits no more. Its message and its cost stay in the ledger. */
  async remove(report) {
    await this.ledger.updateRecord(this.waitingKey, (stored) => {
      const reports = reportsOf(stored);
      const others = reports.filter((other) => !isSameReport(report, other));
      return others.length < reports.length ? { format: OUTBOX_FORMAT, reports: others } : undefined;
    });
  }
}
