// The members view: the studio's hosts, and the machines and bridge peers that could come in.

import { action, button, buttons, help, panel, withCode } from "../core/controls.js";
import { openDialog } from "../core/dialog.js";
import { h } from "../core/dom.js";
import { inputRow } from "../core/forms.js";
import { row, rows } from "../core/lists.js";
import { notice, outcomeOf, warning } from "../core/notices.js";
import { polled } from "../core/polled.js";
import { ask } from "../core/socket.js";
import { studio } from "../core/studio.js";
import { forgetHostButton, troubleRow } from "./troubles.js";

const NEARBY_MS = 2000;
const PLACE = "members invitation";

export function membersView() {
  const peers = studio.troubles.filter(({ kind }) => kind === "peer");
  return [
    h(
      "div.beside",
      {},
      panel("Hosts", rows(studio.hosts.map(hostRow))),
      nearbyPanel(),
      panel(
        "Turned away by a bridge",
        rows(peers.map(troubleRow), "Nobody, in the last two minutes."),
      ),
    ),
    h(
      "div.beside",
      {},
      invitationPanel(),
      panel(
        "Join another studio",
        help("With the code from an invitation there."),
        buttons(button("Join", joinDialog, { disabled: !studio.hosts.length })),
      ),
    ),
  ];
}

/** @param {Host} host @param {number} index */
const hostRow = ({ name, state, version }, index) =>
  row(
    name,
    [
      name,
      h(state === "present" ? "small" : "small.trouble", {}, index ? state : "serves this page"),
      h("small", {}, version && `msnet ${version}`),
    ],
    state === "gone" && forgetHostButton(name),
  );

function nearbyPanel() {
  /** @type {{value?: {cause: string, remedy: string}[], error: string}} */
  const { value, error } = polled("nearby", {}, { everyMs: NEARBY_MS });
  const found = value?.map(({ cause, remedy }) =>
    row(
      cause,
      [cause, help(withCode(remedy))],
      !remedy && !studio.invitation.code && inviteButton(),
    ),
  );
  return panel("Nearby", warning(error), found && rows(found, "No other machine runs msnet here."));
}

function invitationPanel() {
  const { code, lines } = studio.invitation;
  const end = () => ask("invite", { is_open: false });
  const steps = `On the other machine's page, press Join under Members. Or run: \`msnet join ${code}\``;
  return panel(
    "Invitation",
    code
      ? [h("p.code", {}, code), help(withCode(steps))]
      : help("It shows a code, with which other machines can join for ten minutes."),
    h(
      "ul.lines",
      { "aria-live": "polite" },
      lines.map((line) => h("li", {}, line)),
    ),
    buttons(code ? action(PLACE, "End the invitation", end) : inviteButton()),
    notice(PLACE),
  );
}

const inviteButton = () => action(PLACE, "Invite", () => ask("invite", { is_open: true }));

function joinDialog() {
  const own = studio.hosts[0].name;
  openDialog({
    title: "Join another studio",
    verb: "Join",
    body: () => [
      h(
        "p",
        {},
        `${own} leaves this studio, and takes the other's show. Its scenes are kept in a file.`,
      ),
      inputRow("Code", "code", { required: true, inputmode: "numeric", autocomplete: "off" }),
      inputRow("Its address", "peer", {}, "Of the inviting machine, only if it is not found."),
    ],
    async submit({ code, peer }) {
      const reply = await ask("join", { code, peer: peer.trim() });
      return outcomeOf(reply, `${own} is in the studio of ${reply.host}.`);
    },
  });
}
