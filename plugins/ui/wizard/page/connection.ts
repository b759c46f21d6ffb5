import type { Action, Message } from "../protocol.ts";
import { getElement } from "./dom.ts";

let sendQueue: Promise<unknown> = Promise.resolve();
let ended = false;

function setOfflineState(offline: boolean) {
  getElement("offline").hidden = !offline;
  for (const button of document.querySelectorAll<HTMLButtonElement>("footer button, form button"))
    button.disabled = offline;
}

/** Posts `action` to the server. Requests are serialized, so that keystrokes arrive in order. */
export function sendAction(action: Action): void {
  const postAction = () => (ended ? undefined : fetch("action", { method: "POST", body: JSON.stringify(action) }));
  // Errors are ignored: `subscribeToMessages` detects disconnection and reconnection.
  sendQueue = sendQueue.then(postAction).catch(() => {});
}

export function subscribeToMessages(onMessage: (message: Message) => void): void {
  const events = new EventSource("events");
  events.onerror = () => setOfflineState(true);
  events.onmessage = ({ data }: MessageEvent<string>) => {
    const message = JSON.parse(data) as Message;
    if (message.type === "view" && message.view.ended) {
      ended = true;
      events.close();
    }
    setOfflineState(false);
    onMessage(message);
  };
}
