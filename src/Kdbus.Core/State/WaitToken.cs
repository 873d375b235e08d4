namespace Kdbus.Core.State;

/// <summary>A transport's name for a command that is waiting.</summary>
internal readonly record struct WaitToken(ulong Value);
