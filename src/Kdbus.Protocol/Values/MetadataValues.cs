namespace Kdbus;

/// <summary>The user and group IDs of a process, as the receiver's user namespace sees them.</summary>
/// <param name="UserId">The real user ID.</param>
/// <param name="EffectiveUserId">The effective user ID.</param>
/// <param name="SavedUserId">The saved user ID.</param>
/// <param name="FileSystemUserId">The file-system user ID.</param>
/// <param name="GroupId">The real group ID.</param>
/// <param name="EffectiveGroupId">The effective group ID.</param>
/// <param name="SavedGroupId">The saved group ID.</param>
/// <param name="FileSystemGroupId">The file-system group ID.</param>
public readonly record struct Credentials(
    ulong UserId, ulong EffectiveUserId, ulong SavedUserId, ulong FileSystemUserId,
    ulong GroupId, ulong EffectiveGroupId, ulong SavedGroupId, ulong FileSystemGroupId);

/// <summary>The IDs of a thread and its relatives. One that the receiver's pid namespace cannot see is 0.</summary>
/// <param name="ProcessId">The process.</param>
/// <param name="ThreadId">The thread.</param>
/// <param name="ParentProcessId">The parent process.</param>
public readonly record struct ProcessIds(ulong ProcessId, ulong ThreadId, ulong ParentProcessId);

/// <summary>The audit identity of a process. A value that is not set is <see cref="uint.MaxValue"/>.</summary>
/// <param name="SessionId">The audit session.</param>
/// <param name="LoginUserId">The user who logged in.</param>
public readonly record struct AuditInfo(uint SessionId, uint LoginUserId);

/// <summary>When the bus took a message.</summary>
/// <param name="SequenceNumber">Rises with each event on the bus, and is the same in all copies of a message.</param>
/// <param name="MonotonicNanoseconds">The reading of <c>CLOCK_MONOTONIC</c>.</param>
/// <param name="RealtimeNanoseconds">The reading of <c>CLOCK_REALTIME</c>.</param>
public readonly record struct Timestamp(ulong SequenceNumber, ulong MonotonicNanoseconds, ulong RealtimeNanoseconds);
