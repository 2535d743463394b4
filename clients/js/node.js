// A ledger's storage in a file, for Node.js. Several processes may share it.
//
// Node has no file locks, so a writer makes a *claim*: a file of its own in a folder beside the
// ledger. If it then sees no other claim, it reads the ledger, writes the new one into its claim,
// and renames that over the ledger. Of two writers, the later sees the claim of the earlier, unless
// that was renamed or deleted. A deleted claim cannot be renamed. So it is safe to delete one that
// looks abandoned, even if its process is only slow.

import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import { need, needStored, refusal } from "./client/refusal.js";

const FILE_FORMAT = 1;
const ABANDONED_MS = 10_000;
const PATIENCE_MS = 30_000;
// Windows cannot replace a file while a reader, an indexer or a virus scanner has it open.
const IN_USE = ["EPERM", "EACCES", "EBUSY"];
const IN_USE_PATIENCE_MS = 5_000;

export function fileStorage(path) {
  const given = path instanceof URL ? fileURLToPath(path) : path;
  need(typeof given === "string" && given !== "", "fileStorage needs the path of a file", "bad_argument");
  const file = resolve(given);
  return {
    getItem: (key) => explained(file, () => readSynced(file)).get(key) ?? null,
    setItem(key, value) {
      const written = explained(file, () => tryUpdate(file, key, () => value));
      needStored(written, `cannot keep the ledger in ${file}: another process is writing to it`);
    },
    async updateItem(key, change) {
      const deadline = performance.now() + PATIENCE_MS;
      let inUseSince;
      function attempt() {
        try {
          return tryUpdate(file, key, change);
        } catch (error) {
          if (error.syscall !== "rename" || !IN_USE.includes(error.code)) throw error;
          inUseSince ??= performance.now();
          if (performance.now() - inUseSince > IN_USE_PATIENCE_MS) throw error;
          return false;
        }
      }
      while (!explained(file, attempt)) {
        needStored(performance.now() < deadline, `cannot keep the ledger in ${file}: it stays locked`);
        await sleep(1 + (inUseSince ? 100 : 20) * Math.random());
      }
    },
  };
}

/** Runs `work`, and turns the system's errors into refusals. */
function explained(file, work) {
  try {
    return work();
  } catch (error) {
    if (!error.syscall) throw error;
    throw refusal("storage_failed", `cannot keep the ledger in ${file}: ${error.message}`, { cause: error });
  }
}

/** `fallback`, if `work` fails because a file is not there. */
function ifMissing(fallback, work) {
  try {
    return work();
  } catch (error) {
    if (error.code === "ENOENT") return fallback;
    throw error;
  }
}

/** A damaged file is never taken for an empty one, as that would reset the budget. */
function readItems(file) {
  const text = ifMissing(null, () => fs.readFileSync(file, "utf8"));
  if (text === null) return new Map();
  const damaged = `${file} is not a ledger, or is damaged. Restore it, or name another file`;
  let stored;
  try {
    stored = JSON.parse(text);
  } catch {
    throw refusal("storage_failed", damaged);
  }
  needStored(!(stored?.format > FILE_FORMAT), `the ledger in ${file} is newer than this client`);
  const items = stored?.items;
  needStored(stored?.format === FILE_FORMAT && items?.constructor === Object, damaged);
  needStored(Object.values(items).every((item) => typeof item === "string"), damaged);
  return new Map(Object.entries(items));
}

/** What is read may be sent at once, and its writer may not have synced the rename yet. */
function readSynced(file) {
  const items = readItems(file);
  if (items.size > 0) syncFolder(dirname(fs.realpathSync(file)));
  return items;
}

/** Gives false, with nothing changed, if another writer was in the way. */
function tryUpdate(given, key, change) {
  // Every name of the file must lead to the same claims, and a rename must not replace a link.
  const file = behindLinks(given);
  const claims = `${file}.lock`;
  fs.mkdirSync(claims, { recursive: true, mode: 0o700 });
  const claim = join(claims, randomUUID());
  const handle = fs.openSync(claim, "wx", 0o600);
  try {
    try {
      if (!isOnlyClaim(claim)) return false;
      const items = readSynced(file);
      const value = change(items.get(key) ?? null);
      if (value === undefined) return true;
      items.set(key, String(value));
      fs.writeFileSync(handle, JSON.stringify({ format: FILE_FORMAT, items: Object.fromEntries(items) }));
      fs.fsyncSync(handle);
    } finally {
      fs.closeSync(handle);
    }
    if (ifMissing(false, () => fs.renameSync(claim, file)) === false) return false;
    syncFolder(dirname(file));
    return true;
  } finally {
    fs.rmSync(claim, { force: true });
  }
}

/** Where the file is, or will be. Its folder must exist. */
function behindLinks(file) {
  const real = ifMissing(null, () => fs.realpathSync(file));
  if (real) return real;
  const folder = fs.realpathSync(dirname(file));
  const isLink = fs.lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink ? behindLinks(resolve(folder, fs.readlinkSync(file))) : join(folder, basename(file));
}

/** It also deletes the abandoned ones, for the next try. */
function isOnlyClaim(claim) {
  const folder = dirname(claim);
  const others = fs.readdirSync(folder).filter((name) => name !== basename(claim));
  for (const other of others.map((name) => join(folder, name))) {
    const made = fs.statSync(other, { throwIfNoEntry: false })?.mtimeMs;
    if (Math.abs(Date.now() - made) > ABANDONED_MS) fs.rmSync(other, { force: true });
  }
  return others.length === 0;
}

/** Makes a rename survive a power cut, where the system lets a folder be synced. */
function syncFolder(folder) {
  let handle;
  try {
    handle = fs.openSync(folder, "r");
    fs.fsyncSync(handle);
  } catch (error) {
    if (error.code === "EIO") throw error;
  } finally {
    if (handle !== undefined) fs.closeSync(handle);
  }
}
