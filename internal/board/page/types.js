// What the page reads of a snapshot. docs/api.md describes the daemon's documents.

/**
 * @typedef {"normal" | "imminent-peril" | "emergency"} Priority
 * @typedef {"good" | "caution" | "danger" | "faint"} Tone
 * @typedef {{latitude: number, longitude: number, accuracy?: number, age: number, stale: boolean}} Position
 * @typedef {{id: number, name: string, trouble?: boolean}} StatusValue
 * @typedef {{id: string, name: string, may_transmit: boolean, state: {priority: Priority, by?: string}}} Group
 * @typedef {{id: string, name: string, hops: number, hears: Record<string, number> | null}} Station
 * @typedef {{nodes: Station[], one_way: {from: string, to: string}[]}} Topology
 * @typedef {{entries: Message[], older: boolean}} History
 * @typedef {{id: string, name: string, state: "answered" | "received" | "unconfirmed", text?: string, at?: string}} RollAnswer
 * @typedef {{id: string, group_name: string, by: string, started_at: string, members: RollAnswer[]}} RollCall
 */

/**
 * @typedef {object} Status
 * @property {string} id
 * @property {string} name
 * @property {number} seq
 * @property {boolean} emergency
 * @property {"none" | "no-coverage" | "online" | "registered"} network
 * @property {{up: boolean}} sidelink
 * @property {number} peers
 * @property {number} unread
 * @property {number} outbox
 * @property {Position | null} position
 * @property {{code: string, message: string}[] | null} warnings
 */

/**
 * @typedef {object} Alert
 * @property {string} user
 * @property {string} user_name
 * @property {string} group
 * @property {string} group_name
 * @property {boolean} silent
 * @property {string} raised_at
 * @property {string} last_heard
 * @property {Position | null} position
 * @property {string[] | null} acknowledged
 */

/**
 * @typedef {object} Member
 * @property {string} id
 * @property {string} name
 * @property {boolean} self
 * @property {boolean} present
 * @property {boolean} missing
 * @property {boolean} [one_way]
 * @property {string | null} last_contact
 * @property {StatusValue | null} status
 * @property {string} [status_at]
 * @property {Position | null} position
 * @property {Alert | null} alert
 */

/**
 * @typedef {object} Attachment
 * @property {string} name
 * @property {number} size
 * @property {"offered" | "receiving" | "complete" | "rejected" | "cancelled" | "failed"} state
 * @property {number} received
 * @property {number} [left]
 * @property {string} [problem]
 * @property {boolean} [withdrawn]
 */

/**
 * @typedef {object} Message
 * @property {string} id
 * @property {number} order
 * @property {string | null} reply_to
 * @property {"in" | "out"} direction
 * @property {string} from
 * @property {string} from_name
 * @property {string} to
 * @property {string} to_name
 * @property {boolean} group
 * @property {boolean} protected
 * @property {Priority} priority
 * @property {string} text
 * @property {StatusValue} [status]
 * @property {Position} [position]
 * @property {Attachment} [file]
 * @property {number} age
 * @property {boolean} [late]
 * @property {boolean} read
 * @property {"queued" | "sent" | "confirmed" | "expired"} [state]
 * @property {Record<string, "delivered" | "read" | "refused" | "downloaded">} [receipts]
 * @property {string[]} [unconfirmed]
 * @property {Record<string, string>} [refusals]
 * @property {string} [server_refusal]
 */

/**
 * @typedef {object} Snapshot
 * @property {string} now
 * @property {Status} status
 * @property {Record<string, string>} names
 * @property {Alert[]} alerts
 * @property {Group[]} groups
 * @property {string} group
 * @property {Member[]} crew
 * @property {Topology} topology
 * @property {RollCall | null} roll_call
 * @property {{with: string, unread: number}[]} conversations
 * @property {Message[]} urgent
 * @property {History} messages
 * @property {History} files
 * @property {string[]} problems
 */

/**
 * What the user has chosen to see. An order of 0 stands for the latest page.
 * @typedef {{group: string, with: string, messages_before: number, files_before: number}} View
 */

export {};
