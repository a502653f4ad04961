// What the server sends. Its side of each is in ../*.py and ../../control/replies.py.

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
  scenes: { current: string | null; scenes: { name: string }[] };
  spares: Spare[];
  links: Link[];
  activity: { sending: string[]; receiving: string[] };
  troubles: Trouble[];
}

interface News extends Partial<Studio> {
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

// The page's own

type Side = "from" | "to";

interface Part {
  selector: string;
  attributes: Record<string, any>;
  children: (Part | string)[];
}

type Content = Part | string | false | null | undefined | Content[];

/** What the user asked for. It may give words of success, and throws a `Refusal` if it fails. */
type Work = () => Promise<string | void>;
