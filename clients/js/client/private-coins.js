// The device's own coins, all from the secure source.

export const random64 = () => crypto.getRandomValues(new BigUint64Array(1))[0];
export const randomUnit = () => Number(random64() >> 11n) * 2 ** -53;

export function randomBelow(bound) {
  const share = (1n << 64n) / BigInt(bound);
  for (;;) {
    const draw = Number(random64() / share);
    if (draw < bound) return draw;
  }
}

/** 1 with the chance (1 + lean)/2, and else 0. */
export const leaning = (lean) => Number(randomUnit() < (1 + lean) / 2);
