// What the admin API answers. Times are RFC 3339.

/**
 * @typedef {object} Identity
 * @property {"full" | "read_only" | "vasp"} role
 * @property {string | null} vasp
 * @property {string} server_id
 * @property {string} version
 */

/**
 * @typedef {object} Message
 * @property {string} id
 * @property {"mms" | "sms"} kind
 * @property {string | null} vasp
 * @property {string} transaction_id
 * @property {string | null} sender
 * @property {boolean} sender_hidden
 * @property {string | null} subject
 * @property {string | null} excerpt How an SMS begins.
 * @property {string} priority
 * @property {number} size_bytes
 * @property {string} accepted_at
 * @property {string | null} earliest_delivery
 * @property {string} expires_at
 * @property {boolean} paused
 * @property {number | null} pace
 * @property {boolean} cancelled
 * @property {string | null} cancelled_at
 * @property {{total: number} & Record<string, number>} recipients Counts by status.
 * @property {boolean} total_known
 * @property {boolean} finished
 * @property {Record<"accepted" | "notified" | "retrieved" | "read" | "failed", number>} funnel
 * @property {{status: string, reason: string | null, text: string, count: number}[]} failures
 */

/**
 * @typedef {object} Recipient
 * @property {string} address
 * @property {string} status
 * @property {boolean} final
 * @property {string | null} reason
 * @property {string | null} explanation
 * @property {string | null} waiting_for
 * @property {string | null} link
 * @property {{at: string | null, event: string, text: string}[]} history
 */

/**
 * @typedef {object} Part
 * @property {number} index
 * @property {string} media_type
 * @property {string | null} name
 * @property {number} size_bytes
 * @property {string | null} text
 */

/**
 * @typedef {object} Content
 * @property {string | null} text That of an SMS.
 * @property {string | null} data That of a binary SMS, in hex.
 * @property {Part[]} parts
 * @property {{parts: number[], duration_ms: number | null}[]} slides
 */

/** @typedef {"accepted" | "notified" | "retrieved" | "reported" | "backlog"} Measure */
/** @typedef {Record<Measure | "at", number>} Sample `at` is in Unix seconds. */
/** @typedef {{name: string, roles: string[], version: string, started_at: string, ready: boolean}} Process */

/**
 * @typedef {object} Overview
 * @property {"embedded" | "cluster"} mode
 * @property {string[]} problems
 * @property {Process[]} processes
 * @property {{tasks: number, oldest_seconds: number}} backlog
 * @property {Sample[]} samples
 */

/**
 * @typedef {object} Link
 * @property {string} name
 * @property {string} kind
 * @property {"up" | "down" | "idle" | "suspended"} state
 * @property {string | null} since
 * @property {string | null} last_error
 * @property {number | null} rate_limit
 * @property {number} sent_per_second
 * @property {number} waiting
 * @property {number} oldest_seconds
 */

/** @typedef {{name: string, address: string, addresses: number, uploaded_at: string}} List */

/**
 * @typedef {object} UploadReport
 * @property {number} accepted
 * @property {number} duplicates
 * @property {number} rejected
 * @property {{row: number, value: string, reason: string}[]} rejected_rows
 * @property {{columns?: {address: number}, header?: string | null}} layout
 */

/** @typedef {{id: string, message: string, vasp: string | null, count: number, at: string}} AbandonedReport */
/** @typedef {{id: string, topic: string, cause: string, at: string, size_bytes: number}} SetAside */

/**
 * @typedef {object} AuditEntry
 * @property {string} at
 * @property {string} actor
 * @property {string | null} address
 * @property {string} action
 * @property {string} target
 * @property {string} result
 * @property {string | null} detail
 */

/**
 * What a view is given.
 * @typedef {object} Context
 * @property {Identity} identity
 * @property {string[]} vasps The IDs that this identity may see.
 * @property {string} argument What follows the view's name in the address.
 * @property {URLSearchParams} query
 * @property {AbortSignal} signal Fires when the view is left.
 */

export {};
