/** A seeded generator (a Weyl sequence through MurmurHash3's mixer), so that `seed` fully determines a test case. */
export function createRandom(seed) {
  let state = Math.imul(seed + 1, 0x2c1b3c6d);
  function nextFraction() {
    let bits = (state = (state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }
  const nextInteger = (limit) => Math.floor(nextFraction() * limit);
  return {
    nextInteger,
    chance: (probability) => nextFraction() < probability,
    pick: (items) => items[nextInteger(items.length)],
    createList: (minLength, maxLength, createItem) =>
      Array.from({ length: minLength + nextInteger(maxLength - minLength + 1) }, createItem),
  };
}
