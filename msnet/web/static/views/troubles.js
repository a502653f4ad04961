// The list of troubles, each with the buttons that mend it.

import { action, button, link, named } from "../core/controls.js";
import { confirmFirst } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { row } from "../core/lists.js";
import { hostOf, titleOf } from "../core/names.js";
import { hrefOf } from "../core/route.js";
import { UserError, asOneChange, ask } from "../core/socket.js";
import { isPresent, studio } from "../core/studio.js";
import { adjust, connect, disconnectAll } from "../patch/wiring.js";
import { replace, replaceDialog } from "../show/replacing.js";
import { removeSpare, use } from "../show/spares.js";
import { removeTrigger } from "../show/triggers.js";

const PLACE = "header"; // a row goes when its trouble is mended

/** The buttons for each kind of trouble. @type {Record<string, (...about: string[]) => Content>} */
const MENDS = {
  host: forgetHostButton,
  client: (address) => [replaceButton(address), forgetClientButton(address)],
  takeover: (main) => action(PLACE, "Use the main", () => use(main)),
  spare: (address) => [
    replaceButton(address),
    action(PLACE, "Remove the spare", () => removeSpare(address)),
  ],
  trigger: (address, part) => [
    replaceButton(address),
    action(PLACE, "Remove the trigger", () => removeTrigger(address, part)),
  ],
  cut: (source, destination) =>
    action(PLACE, "Connect again", () => connect({ source, destination })),
  late: (from, to) => action(PLACE, "Give it more time", () => slowDown(from, to)),
  loss: () => link("See the log", hrefOf("log", "trouble")),
  peer: (host, bridge, peer) =>
    action(PLACE, "Admit", () => admit(host, bridge, peer), named(`Admit ${peer}`)),
  bridge: (host) => link("See the bridge", hrefOf("devices", host)),
};

/** @param {Trouble} trouble */
export const troubleRow = ({ text, kind, about }) =>
  row(text, h("span.trouble", {}, text), MENDS[kind]?.(...about));

/** @param {string} host @param {string} bridge @param {string} peer */
const admit = async (host, bridge, peer) =>
  `${await ask("admit_peer", { bridge, peer }, host)} is admitted.`;

/** @param {string} address */
const replaceButton = (address) =>
  button("Replace", () => replaceDialog(address), named(`Replace ${titleOf(address)}`));

/** @param {string} name */
export function forgetHostButton(name) {
  const mains = new Set(studio.spares.map(({ main }) => main).filter((m) => hostOf(m) === name));
  const heirs = [...mains].flatMap((main) => heirOf(main) ?? []);
  const text = `${heirsText(heirs)}Its connections go, also from every scene, trigger and spare.`;
  const forget = async () => void (await ask("forget_host", { name }));
  return forgetButton(name, text, forget);
}

/** @param {string} address */
function forgetClientButton(address) {
  const heir = heirOf(address);

  async function forget() {
    if (isPresent(address)) throw new UserError(`${titleOf(address)} is back, and stays.`);
    if (heir) return replace({ old: address, new: heir });
    await disconnectAll(address, asOneChange(`forgot ${address}`));
  }

  const text = heir
    ? heirsText([heir])
    : "The connections that wait for it go. Scenes keep theirs.";
  return forgetButton(titleOf(address), text, forget);
}

/** @param {string} name @param {string} text @param {UserAction} forget */
const forgetButton = (name, text, forget) =>
  button(
    "Forget",
    () => confirmFirst(`Forget ${name}?`, text, "Forget", forget),
    named(`Forget ${name}`),
  );

/** Returns the present spare that would take a main's place: the one that plays, if any does.
 * @param {string} main */
function heirOf(main) {
  const pairs = studio.spares.filter(
    (each) => each.main === main && each.alive.includes(each.spare),
  );
  return (pairs.find(({ spare, playing }) => spare === playing) ?? pairs.at(0))?.spare;
}

/** @param {string[]} heirs */
const heirsText = (heirs) =>
  heirs
    .map((each) => `The spare ${titleOf(each)} takes the place of its main, in every scene. `)
    .join("");

/** Gives the connections between two hosts the profile that follows their link.
 * @param {string} from @param {string} to */
async function slowDown(from, to) {
  const send = asOneChange(`gave the connections from ${from} to ${to} the profile auto`);
  const between = studio.patch.connections.filter(
    (c) => hostOf(c.source) === from && hostOf(c.destination) === to && !c.temporary,
  );
  const fixed = between.filter(({ profile }) => profile !== "auto");
  if (!fixed.length) throw new UserError("It already gets the time that it needs. Try a cable.");
  for (const each of fixed) await adjust(each, () => ({ profile: "auto" }), send);
  return "Its delay now follows the link. To keep that in a scene, store the scene again.";
}
