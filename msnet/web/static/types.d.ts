// The types of what the server sends. The Python side is in ../*.py and ../../control/replies.py.

interface Host {
  name: string;
  state: "present" | "silent" | "gone";
  version: string;
}

interface Client {
  address: string;
  host: string;
  role: string;
  sends: boolean;
  receives: boolean;
  component: string;
  label: string;
}

interface Folder {
  address: string;
  hidden: boolean;
}

interface Ends {
  source: string;
  destination: string;
}

interface Options {
  delay_ms: number | "network";
  channels: number[] | null; // from 1
  kinds: string[] | null;
  ports: number[] | null;
  profile: string | null;
  allow_feedback: boolean;
  no_settings: boolean;
  settings: boolean;
  reliable: boolean;
  always: boolean;
}

interface Connection extends Ends, Options {
  active: boolean;
  cut: boolean;
  temporary: boolean;
  problem: string | null;
}

interface Link extends Ends {
  is_up: boolean;
  round_trip_us: number | null;
  margin_us: number | null;
  lost: number;
  late: number;
  dropped: number;
  paths_down: string[];
}

interface Spare {
  main: string;
  spare: string;
  playing: string;
  alive: string[];
  silence_ms?: number;
}

interface Trouble {
  text: string;
  kind: string;
  about: string[];
}

interface Scene {
  name: string;
  note?: string;
  calls?: Record<string, string>;
}

interface Trigger {
  address: string;
  next: string | null;
  previous: string | null;
  programs: number | null; // a channel, from 1
  songs?: boolean;
}

interface SceneList {
  part: string;
  members: string[];
  scenes: Scene[];
  order: string[];
  triggers: Trigger[];
}

interface ScenePlace {
  part: string;
  current: string | null;
  changed: boolean;
  number: number | null;
  previous: number | null;
  next: number | null;
}

interface SetList {
  name: string;
  scenes: string[];
  in_use: boolean;
}

interface Change {
  id: string;
  time: number;
  host: string;
  what: string;
  undone: boolean;
}

interface Studio {
  problem: string;
  hosts: Host[];
  patch: {
    clients: Client[];
    folders: Folder[];
    connections: Connection[];
    gone: string[];
    unknown: [string, string][];
  };
  kinds: string[];
  show: { mark: string; lists: SceneList[]; setlists: SetList[]; overruled: string[] };
  places: ScenePlace[];
  spares: Spare[];
  history: { mark: string; undo: Change | null; redo: Change | null };
  invitation: { code: string; lines: string[] };
  links: Link[];
  activity: { sending: string[]; receiving: string[] };
  troubles: Trouble[];
}

interface Update extends Partial<Studio> {
  heard?: { address: string; skipped: number; lines: string[] };
}

type Value = string | number | boolean;
type Settings = Record<string, Value>;

interface SettingKind {
  name: string;
  default: Value;
  help: string;
  low?: number;
  high?: number;
  choices?: string[];
}

interface ComponentKind {
  name: string;
  help: string;
  settings: SettingKind[];
}

interface StoredFile {
  name: string;
  size: number;
}

interface Bridge {
  kind: string;
  port?: number;
  number?: number;
  problem?: string;
  peers?: string[];
  admitted?: string[];
  admittable?: string[];
  open_s?: number;
  send?: string[];
  rules?: string[];
  control?: boolean;
  ignored?: string[];
}

interface CueSheetRow extends Record<"calls" | "sends" | "connections" | "settings", string[]> {
  part: string;
  number: number | null;
  scene: string;
  note: string;
}

interface LogLine {
  time: number;
  level: number;
  text: string;
  hosts: string[];
}

// The page's own types

type Ask = (command: string, fields?: object, host?: string | null) => Promise<any>;

type Choice = string | [value: string, label: string];

type Side = "from" | "to";

interface VNode {
  selector: string;
  attributes: Record<string, any>;
  children: (VNode | string)[];
}

type Content = VNode | string | false | null | undefined | Content[];

/** A user's action. It may return a success message, and throws a `UserError` on failure. */
type UserAction = () => Promise<string | void>;
