namespace Kdbus;

/// <summary>
/// Who a peer was when it connected, in the receiver's namespaces. It may have changed its user since then, or have given its
/// connection to another process.
/// </summary>
/// <param name="UserId">The effective user ID.</param>
/// <param name="GroupId">The effective group ID.</param>
/// <param name="ProcessId">The process; 0 if the peer withholds it, or the receiver's pid namespace cannot see it.</param>
public readonly record struct CredentialsAtConnect(ulong UserId, ulong GroupId, ulong ProcessId);
