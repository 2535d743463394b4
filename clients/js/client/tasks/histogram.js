// One item of a domain. The answer is its public bucket or, with grr, the item itself.

import { publicCoins } from "../public-coins.js";
import { isWhole, need } from "../refusal.js";
import { checkDomain, domainKey, readItem, sizeOf } from "./domain.js";

const runsGrr = ({ protocol }) => protocol === "grr";

export function checkBuckets({ buckets }, most) {
  need(isWhole(buckets, 2, most) && (buckets & (buckets - 1)) === 0, "bad buckets");
}

export const histogram = {
  format: (campaign) => (runsGrr(campaign) ? 2 : 1),
  keys: (campaign) => [domainKey(campaign), runsGrr(campaign) ? "protocol" : "buckets"],

  check(campaign) {
    if (!runsGrr(campaign)) checkBuckets(campaign, 2 ** 16);
    checkDomain(campaign, 2, runsGrr(campaign) ? 2 ** 16 : 2 ** 24);
  },

  options: (campaign) => (runsGrr(campaign) ? sizeOf(campaign) : campaign.buckets),
  fits: (campaign, value) => readItem(campaign, value).fits,

  async answer(campaign, user, value) {
    const { item, fits } = readItem(campaign, value);
    if (runsGrr(campaign)) return fits ? item : null;
    const coins = await publicCoins(campaign);
    const bucket = await coins.bucket(BigInt(item), user, campaign.buckets);
    return fits ? bucket : null;
  },
};
