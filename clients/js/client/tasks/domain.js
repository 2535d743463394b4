// The items of a campaign, or a mean's columns: `labels`, or the numbers below `domain_size`.

import { isRecord, isText, isWhole, need } from "../refusal.js";

/** The number of items, or of a mean's columns. */
export const sizeOf = ({ labels, domain_size: size }) => labels?.length ?? size;

export function checkDomain(campaign, least, most) {
  const { labels } = campaign;
  need(labels === undefined || (Array.isArray(labels) && labels.every(isText)), "bad domain");
  need(isWhole(sizeOf(campaign), least, most), "bad domain");
}

export const domainKey = ({ labels }) => (labels ? "labels" : "domain_size");

export const areDistinct = (texts) =>
  new Set(texts.map((text) => text.normalize("NFC"))).size === texts.length;

/** A value's place in the domain, and whether it has one. */
export function readItem(campaign, value) {
  const { labels } = campaign;
  const places = new Map(labels?.map((label, place) => [label.normalize("NFC"), place]));
  const text = (isText(value) ? value : "").normalize("NFC");
  const place = labels ? places.get(isText(value) ? text : null) : value;
  const fits = isWhole(place, 0, sizeOf(campaign) - 1);
  return { item: fits ? place : 0, fits };
}

/**
 * The value under this name, with its accents composed or not. It looks at no other name, and at
 * nothing that an object inherits.
 */
export function valueNamed(values, name) {
  const isMap = values instanceof Map;
  const record = isRecord(values) ? values : {};
  const has = (key) => (isMap ? values.has(key) : Object.hasOwn(record, key));
  const [key] = [name.normalize("NFC"), name.normalize("NFD"), name].filter(has);
  if (key === undefined) return undefined;
  return isMap ? values.get(key) : record[key];
}
