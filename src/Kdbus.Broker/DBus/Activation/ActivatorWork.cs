namespace Kdbus.Broker.DBus.Activation;

internal enum ActivatorStep
{
    /// <summary>Start the service if messages are waiting for it.</summary>
    StartIfWanted,

    /// <summary>Free the memory of the pool if it holds no message.</summary>
    UnmapIfEmpty,

    /// <summary>Do the same, and remove the activator if its service file has gone.</summary>
    CleanUpAfterAttempt,
}

/// <summary>A step that an activator takes once no send is in progress.</summary>
internal sealed record ActivatorWork(ServiceActivator Activator, ActivatorStep Step) : IDriverWork;
