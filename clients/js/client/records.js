// Records by key, in IndexedDB or in a storage. An update's `change` is given the stored record, and
// gives the new one, or undefined to leave it. No other tab comes in between.

import { Refusal, refusal } from "./refusal.js";

// Older clients open this version, and would fail on a higher one.
const [DATABASE, DATABASE_VERSION, STORE] = ["robust-ldp", 1, "ledgers"];

// Every copy of this module in a program must wait in the same queues.
const QUEUES = Symbol.for("robust-ldp.queues");

/** One `work` at a time for each name: among all tabs and workers, or else within this program. */
export function withLock(name, work) {
  const locks = globalThis.navigator?.locks;
  if (locks) return locks.request(name, work);
  const queues = (globalThis[QUEUES] ??= new Map());
  const done = (queues.get(name) ?? Promise.resolve()).then(work);
  queues.set(name, done.catch(() => {}));
  return done;
}

/** Throws whatever went wrong with a storage as a refusal. */
export function refuseStorage(cause) {
  if (cause instanceof Refusal) throw cause;
  throw refusal("storage_failed", `cannot keep the ledger: ${cause?.message ?? cause}`, { cause });
}

const isPromise = (value) => typeof value?.then === "function";
const parseStored = (text) => JSON.parse(text ?? "null");

/** The record, or undefined if the storage is asynchronous. */
export function peekStored(storage, key) {
  try {
    const text = storage.getItem(key);
    if (!isPromise(text)) return parseStored(text);
    text.then(undefined, () => {});
    return undefined;
  } catch (error) {
    return refuseStorage(error);
  }
}

/** What is read may be sent at once, so it waits for a write that is under way. */
export async function readStored(storage, key) {
  const read = async () => parseStored(await storage.getItem(key));
  return (storage.updateItem ? read() : withLock(key, read)).catch(refuseStorage);
}

/**
 * Updates a record in anything with `getItem` and `setItem`, which may give promises, or with a
 * lock of its own. It resolves when the storage has confirmed the write.
 */
export async function updateStored(storage, key, change) {
  // JSON.stringify leaves undefined as it is.
  const changeText = (text) => JSON.stringify(change(parseStored(text)));
  async function update() {
    if (storage.updateItem) return storage.updateItem(key, changeText);
    return withLock(key, async () => {
      // With a synchronous storage nothing comes in between, not even a client that takes no lock.
      const stored = storage.getItem(key);
      const text = changeText(isPromise(stored) ? await stored : stored);
      if (text !== undefined) await storage.setItem(key, text);
    });
  }
  return update().catch(refuseStorage);
}

/** Updates a record in IndexedDB in one transaction, and gives it when it is on the disk. */
export function transact(key, change) {
  return new Promise((resolve, reject) => {
    const fail = ({ target: { error } }) =>
      reject(refusal("storage_failed", `cannot keep the ledger in IndexedDB: ${error?.message ?? "aborted"}`));
    const opening = indexedDB.open(DATABASE, DATABASE_VERSION);
    opening.onerror = fail;
    opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
    opening.onsuccess = orReject(reject, () => {
      const transaction = opening.result.transaction(STORE, "readwrite", { durability: "strict" });
      opening.result.close(); // this takes effect when the transaction ends
      transaction.onabort = fail;
      const store = transaction.objectStore(STORE);
      const reading = store.get(key);
      reading.onsuccess = orReject(reject, () => {
        const record = change(reading.result);
        if (record) store.put(record, key);
        transaction.oncomplete = () => resolve(record ?? reading.result);
      });
    });
  }).catch(refuseStorage);
}

/** An event handler whose error goes to `reject`, where it would else be lost. */
const orReject = (reject, handler) => () => {
  try {
    handler();
  } catch (error) {
    reject(error);
  }
};
