// How the client refuses, and the checks of single values.

const LONE_SURROGATE = /\p{Surrogate}/u;

/** The client will not take part. `code` says why, and is listed in the manual's "Devices" page. */
export class Refusal extends Error {
  name = "Refusal";
  code = "bad_argument";
}

export const refusal = (code, problem, options) => Object.assign(new Refusal(problem, options), { code });

/** Most checks are those of a campaign's keys. */
export function need(condition, problem, code = "bad_campaign") {
  if (!condition) throw refusal(code, problem);
}

export const needStored = (condition, problem) => need(condition, problem, "storage_failed");

export const isWhole = (value, low, high) => Number.isInteger(value) && low <= value && value <= high;
export const isRecord = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
export const isText = (value) => typeof value === "string" && !LONE_SURROGATE.test(value);
