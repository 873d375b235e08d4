namespace Kdbus;

/// <summary>What a connection is for. All but ordinary ones need the privilege of the bus's owner.</summary>
public enum ConnectionKind
{
    /// <summary>Sends, receives and owns names.</summary>
    Ordinary = 0,

    /// <summary>Holds a name, and the messages sent to it, until a service takes it over.</summary>
    Activator = (int)HelloFlags.Activator,

    /// <summary>Keeps the policy of one name in force.</summary>
    PolicyHolder = (int)HelloFlags.PolicyHolder,

    /// <summary>Receives a copy of every message on the bus.</summary>
    Monitor = (int)HelloFlags.Monitor,
}

internal static class ConnectionKinds
{
    public static ConnectionKind Of(ulong helloFlags) =>
        (ConnectionKind)((HelloFlags)helloFlags & (HelloFlags.Activator | HelloFlags.PolicyHolder | HelloFlags.Monitor));
}
