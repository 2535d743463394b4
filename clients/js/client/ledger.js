// The ledger: each message that the device has made for a collector, and what it cost.

import { peekStored, readStored, refuseStorage, transact, updateStored, withLock } from "./records.js";
import { needStored } from "./refusal.js";

const LEDGER_FORMAT = 1;

const NO_STORAGE =
  "the client needs storage for its messages and its budget. In Node.js, pass " +
  "{ storage: fileStorage(path) }, with fileStorage of the package's module robust-ldp/node";
// A worker has no localStorage.
const NO_MIRROR = { getItem: () => null, setItem() {} };

/** A stored ledger's entries, by the name of their campaign and user. */
function entriesOf(ledger) {
  if (ledger === undefined || ledger === null) return {};
  needStored(ledger.format === LEDGER_FORMAT, "the stored ledger has a format that this client does not know");
  const hasCost = (entry) => [entry?.epsilon, entry?.delta].every((cost) => cost >= 0 && cost < Infinity);
  needStored(ledger.sent && Object.values(ledger.sent).every(hasCost), "the stored ledger is damaged");
  return ledger.sent;
}

/** The entries of both. Two messages that were made under one name both count; ours is resent. */
function merge(ours, theirs) {
  const sent = { ...theirs, ...ours };
  for (const [name, entry] of Object.entries(theirs)) {
    const same = sent[name].message === entry.message && sent[name].durable === entry.durable;
    if (!same) sent[`${name}/${entry.message}`] = entry;
  }
  return sent;
}

/** A ledger in anything with `getItem` and `setItem`. */
class StorageLedger {
  #seen = {};

  constructor(storage, origin) {
    this.storage = storage;
    this.key = `robust-ldp:${origin}`;
  }

  peek() {
    const record = peekStored(this.storage, this.key);
    return record === undefined ? this.#seen : entriesOf(record);
  }

  write(sent) {
    this.storage.setItem(this.key, JSON.stringify({ format: LEDGER_FORMAT, sent }));
  }

  async read() {
    return (this.#seen = entriesOf(await this.record(this.key)));
  }

  /** Stores `entry` unless its name is taken, or `check` throws. Gives the entry that was there. */
  async add(name, entry, check) {
    let kept, sent;
    await this.updateRecord(this.key, (record) => {
      sent = entriesOf(record);
      kept = sent[name];
      if (kept) return undefined;
      check(sent);
      sent = { ...sent, [name]: entry };
      return { format: LEDGER_FORMAT, sent };
    });
    this.#seen = sent;
    return kept;
  }

  /** A storage may show an entry whose write it rejected. So one is written anew before a resend. */
  async confirm() {
    if (!this.storage.updateItem) await this.updateRecord(this.key, (record) => record ?? undefined);
  }

  /** A record that is kept in the same place as the ledger. */
  async record(key) {
    return readStored(this.storage, key);
  }

  updateRecord(key, change) {
    return updateStored(this.storage, key, change);
  }
}

/**
 * The same in IndexedDB. Unlike localStorage, it shows every tab the same, and says when a write
 * is on the disk. `mirror` is in localStorage, where older clients read and write, and where
 * `peek` can look without waiting.
 */
class DurableLedger {
  #seen = {};

  constructor(mirror, origin) {
    this.mirror = mirror;
    this.origin = origin;
  }

  peek() {
    return merge(this.#seen, this.mirror.peek());
  }

  read() {
    return this.#update(() => {});
  }

  async add(name, entry, check) {
    let kept;
    await this.#update((sent) => {
      kept = sent[name];
      if (kept) return;
      check(sent);
      sent[name] = { ...entry, durable: true };
    });
    askToPersist();
    return kept;
  }

  /** All that IndexedDB shows is on the disk. */
  async confirm() {}

  record(key) {
    return transact(key, () => undefined);
  }

  updateRecord(key, change) {
    return transact(key, change);
  }

  /** Lets `change` add entries, and gives them when they are on the disk. */
  #update(change) {
    // Older clients know only this lock.
    return withLock(this.mirror.key, async () => {
      this.#seen = entriesOf(
        await transact(this.origin, (record) => {
          const stored = entriesOf(record);
          const sent = merge(stored, this.mirror.peek());
          change(sent);
          const grown = Object.keys(sent).length > Object.keys(stored).length;
          return grown ? { format: LEDGER_FORMAT, sent } : undefined;
        }),
      );
      const sent = this.peek();
      try {
        if (Object.keys(sent).length > 0) this.mirror.write(sent);
      } catch {
        // A full localStorage also stops an older client from keeping, and so sending, a message.
      }
      return sent;
    }).catch(refuseStorage);
  }
}

/** Chromium and Safari, which both call themselves WebKit, decide alone. Firefox would prompt. */
function askToPersist() {
  const { userAgent = "", storage } = globalThis.navigator ?? {};
  if (userAgent.includes("AppleWebKit")) storage?.persist?.().catch(() => {});
}

/** `storage` is the caller's own, or undefined for the browser's. */
export function openLedger(storage, origin) {
  let local;
  try {
    local = globalThis.localStorage;
  } catch (error) {
    // A sandboxed frame may not look at localStorage, and needs a storage of the caller's own.
    if (storage === undefined) refuseStorage(error);
  }
  if (globalThis.indexedDB && (storage === undefined || storage === local)) {
    return new DurableLedger(new StorageLedger(local ?? NO_MIRROR, origin), origin);
  }
  const own = storage === undefined ? local : storage;
  needStored(own, NO_STORAGE);
  return new StorageLedger(own, origin);
}
