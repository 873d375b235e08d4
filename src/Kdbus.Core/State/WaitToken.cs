namespace Kdbus.Core.State;

/// <summary>The value by which a transport identifies a waiting command.</summary>
internal readonly record struct WaitToken(ulong Value);
