// A device's side of a robust-ldp collection. It has no dependencies, and the collector serves it
// as one module, so that a site can serve its own copy. The manual's "Formats" page specifies all
// that it computes.

export { Refusal } from "./refusal.js";
export { answer, randomize, threshold } from "./message.js";
export { Client } from "./client.js";
