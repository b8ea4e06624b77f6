// Cost and loss as text. An older daemon, or a scheme without costs, gives null for both.

export function costText({ cost_ms: cost, measured }) {
  if (cost === null) return "";
  return `${measured === false ? "~" : ""}${cost.toFixed(1)} ms`;
}

export const lossText = ({ loss }) => (loss === null ? "" : `${(100 * loss).toFixed(1)}%`);
