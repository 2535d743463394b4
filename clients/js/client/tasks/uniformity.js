// One item of a domain. The answer says in which of two public halves it lies.

import { leaning } from "../private-coins.js";
import { PURPOSE, publicCoins } from "../public-coins.js";
import { isWhole, need } from "../refusal.js";
import { checkDomain, domainKey, readItem, sizeOf } from "./domain.js";

/** 1 in the first half of the user's group, −1 in the last, and 0 for an odd item between them. */
async function halfOf(campaign, user, item) {
  const [coins, size] = [await publicCoins(campaign), sizeOf(campaign)];
  const group = await coins.number(PURPOSE.group, user, campaign.groups);
  const sortKey = (block, place) => (block.getBigUint64(0) << 24n) | BigInt(place);
  const own = sortKey(await coins.block(BigInt(item), PURPOSE.halves, group), item);
  let rank = 0;
  await coins.eachBlock(size, PURPOSE.halves, group, (block, other) => {
    rank += Number(sortKey(block, other) < own);
  });
  const half = Math.floor(size / 2);
  return Number(rank < half) - Number(rank >= size - half);
}

export const uniformity = {
  format: () => 1,
  keys: (campaign) => [domainKey(campaign), "rule", "groups"],

  check(campaign) {
    const { rule, groups } = campaign;
    checkDomain(campaign, 2, 2 ** 24);
    need(["sum", "max"].includes(rule), "bad rule");
    need(isWhole(groups, 1, 2 ** 16) && groups * sizeOf(campaign) <= 2 ** 26, "bad groups");
  },

  options: () => 2,
  fits: (campaign, value) => readItem(campaign, value).fits,

  async answer(campaign, user, value) {
    const { item, fits } = readItem(campaign, value);
    const sign = leaning(await halfOf(campaign, user, item));
    return fits ? sign : null;
  },
};
