// A yes or a no.

const isBit = (value) => [0, 1, false, true].includes(value);

export const binary = {
  format: () => 1,
  keys: () => ["delta"],
  check() {},
  options: () => 2,
  fits: (campaign, value) => isBit(value),
  answer: (campaign, user, value) => (isBit(value) ? Number(value) : null),
};
