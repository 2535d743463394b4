// One user's report, made once and kept, within a budget that the collector cannot reset.

import { Budget, totalEpsilon } from "./budget.js";
import { campaignName, checkCampaign } from "./campaign.js";
import { openLedger } from "./ledger.js";
import { randomize, valueFits } from "./message.js";
import { Outbox } from "./outbox.js";
import { need } from "./refusal.js";
import { Rejection, fetchCampaign, hasReport, isOutOfReach, outOfReach, sendReport } from "./requests.js";

const TICKET = /^(0|[1-9][0-9]{0,12})\.[0-9a-f]{32}$/;

const checkTicket = (ticket) =>
  need(typeof ticket === "string" && TICKET.test(ticket), "that is not a ticket", "bad_ticket");

/** The name of the campaign that the user agreed to, if there is one. */
async function agreedName(agreed) {
  need(agreed === undefined || agreed?.task, "campaign must be what campaign() resolves to", "bad_argument");
  return agreed && campaignName(agreed);
}

async function checkUnchanged(campaign, pinned) {
  const unchanged = !pinned || (await campaignName(campaign)) === pinned;
  need(unchanged, "the collector now offers another campaign than the one agreed to", "campaign_changed");
}

function userOf(ticket, campaign) {
  const user = Number(ticket.split(".")[0]);
  need(user < Math.min(campaign.slots ?? Infinity, 2 ** 40), "the ticket is beyond the slots", "bad_ticket");
  return user;
}

const entryName = async (campaign, ticket) => `${await campaignName(campaign)}/${userOf(ticket, campaign)}`;
const costOf = ({ epsilon, delta = 0 }) => ({ epsilon, delta });

export class Client {
  #url;
  #budget;
  #keepOffline;
  #ledger;
  #outbox;

  constructor(url, { cap = 4, deltaCap = 0, period, keepOffline = false, storage } = {}) {
    need(typeof keepOffline === "boolean", "keepOffline must be true or false", "bad_argument");
    this.#url = String(url).replace(/\/+$/, "");
    this.#keepOffline = keepOffline;
    const { origin, pathname } = new URL(url);
    this.#ledger = openLedger(storage, origin);
    this.#budget = new Budget(this.#ledger, origin, { cap, deltaCap, period });
    this.#outbox = new Outbox(this.#ledger, origin + pathname.replace(/\/+$/, ""));
  }

  get spent() {
    return totalEpsilon(this.#ledger.peek());
  }

  async campaign() {
    // This brings `spent` up to date. A ledger that does not open is for `report` to refuse.
    await this.#ledger.read().catch(() => {});
    const campaign = await fetchCampaign(this.#url);
    checkCampaign(campaign);
    // It is not enumerable, so the campaign's name and its copies stay plain data.
    const fits = (value, { question } = {}) => valueFits(campaign, value, question);
    Object.defineProperty(campaign, "fits", { value: fits, enumerable: false });
    if (this.#keepOffline) await this.#outbox.remember(campaign);
    return campaign;
  }

  async takesPart(campaign) {
    checkCampaign(campaign);
    return this.#budget.takesPart(campaign);
  }

  async check(ticket, { campaign: agreed } = {}) {
    if (ticket !== undefined) checkTicket(ticket);
    const pinned = await agreedName(agreed);
    const campaign = await this.campaign();
    await checkUnchanged(campaign, pinned);
    if (!(await this.takesPart(campaign))) return "skipped";
    const name = ticket && (await entryName(campaign, ticket));
    if (name && (await this.#isStored(name, ticket))) return "stored";
    if (name && (await this.#isKept(name))) return "kept";
    await this.#budget.allow(name, costOf(campaign), campaign.sample);
    return "open";
  }

  async report(ticket, value, { campaign: agreed } = {}) {
    checkTicket(ticket);
    const pinned = await agreedName(agreed);
    let campaign;
    let reached = true;
    try {
      campaign = await this.campaign();
      await checkUnchanged(campaign, pinned);
      if (!(await this.takesPart(campaign))) return { resent: false, skipped: true };
      const result = await this.#reportNow(campaign, ticket, value);
      reached = !result.waiting;
      return result;
    } catch (error) {
      if (!isOutOfReach(error)) throw error;
      reached = false;
      campaign ??= agreed;
      if (!this.#keepOffline) {
        const isKept = async () => this.#isKept(await entryName(campaign, ticket));
        if (campaign && (await isKept().catch(() => false))) error.code = "unconfirmed";
        throw error;
      }
      campaign ??= await this.#outbox.lastCampaign();
      if (!campaign) {
        throw outOfReach(`${error.message} The report was not kept, as no campaign is known yet.`);
      }
      if (!(await this.takesPart(campaign))) return { resent: false, skipped: true };
      const { resent } = await this.#keep(campaign, ticket, value);
      return { resent, waiting: true };
    } finally {
      // The others' trouble is not this report's. They go on waiting, and `sendWaiting` names it.
      if (campaign && reached) await this.#sendAll(campaign).catch(() => {});
    }
  }

  async sendWaiting() {
    return this.#sendAll();
  }

  async #isKept(name) {
    return Boolean((await this.#ledger.read())[name]);
  }

  /** Whether the collector has this device's report. It refuses a ticket with one from elsewhere. */
  async #isStored(name, ticket) {
    if (!(await hasReport(this.#url, ticket))) return false;
    // The ledger is read afterwards, as that report may have just come from another tab.
    const problem = "this ticket already has a report, which is not in this ledger";
    need(await this.#isKept(name), problem, "already_reported");
    return true;
  }

  async #reportNow(campaign, ticket, value) {
    const name = await entryName(campaign, ticket);
    if (!(await this.#isKept(name))) await this.#isStored(name, ticket);
    const { report, resent } = await this.#keep(campaign, ticket, value);
    // If this fails the report goes on waiting, and is then found to be settled.
    const settle = () => this.#outbox.remove(report).catch(() => {});
    try {
      await sendReport(this.#url, report);
    } catch (error) {
      if (error instanceof Rejection) await settle();
      if (!isOutOfReach(error)) throw error;
      if (this.#keepOffline) return { resent, waiting: true };
      throw Object.assign(error, { code: "unconfirmed" });
    }
    await settle();
    return { resent };
  }

  /** The user's report. If there is no message, one is made, paid for and stored. */
  async #keep(campaign, ticket, value) {
    const user = userOf(ticket, campaign);
    const offered = await campaignName(campaign);
    const name = `${offered}/${user}`;
    // An outbox that does not open must refuse before anything is spent.
    if (this.#keepOffline) await this.#outbox.waiting();
    let kept = (await this.#ledger.read())[name];
    let fresh;
    if (!kept) {
      fresh = { message: await randomize(campaign, user, value), ...costOf(campaign) };
      kept = await this.#budget.spend(name, fresh, campaign.sample);
    }
    if (kept) await this.#ledger.confirm();
    const report = { campaign: offered, ticket, message: (kept ?? fresh).message };
    if (this.#keepOffline) await this.#outbox.add(report);
    return { report, resent: Boolean(kept) };
  }

  /** `campaign` is the one on offer, if that has just been fetched. */
  async #sendAll(campaign) {
    const reports = await this.#outbox.waiting();
    const outcomes = {};
    if (reports.length === 0) return outcomes;
    const offered = await campaignName(campaign ?? (await this.campaign()));
    for (const report of reports) {
      if (report.campaign === offered) outcomes[report.ticket] = await this.#sendOne(report);
      else outcomes[report.ticket] ??= "campaign_ended";
      await this.#outbox.remove(report);
    }
    return outcomes;
  }

  async #sendOne(report) {
    try {
      // If the user has reported from another device, a second message would tell more about them.
      if (await hasReport(this.#url, report.ticket)) return "already_reported";
      await sendReport(this.#url, report);
      return "stored";
    } catch (error) {
      if (error instanceof Rejection) return "refused";
      throw error;
    }
  }
}
