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
}

interface Trouble {
  text: string;
  host?: string;
  client?: string;
}

interface Studio {
  problem: string;
  hosts: Host[];
  patch: { clients: Client[]; folders: Folder[]; connections: Connection[]; gone: string[] };
  kinds: string[];
  scenes: {
    current: string | null;
    scenes: { name: string }[];
    setlist?: { name: string; scenes: string[] } & Record<
      "number" | "previous" | "next",
      number | null
    >;
  };
  spares: Spare[];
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

// The page's own types

type Side = "from" | "to";

interface VNode {
  selector: string;
  attributes: Record<string, any>;
  children: (VNode | string)[];
}

type Content = VNode | string | false | null | undefined | Content[];

/** A user's action. It may return a success message, and throws a `UserError` on failure. */
type UserAction = () => Promise<string | void>;
