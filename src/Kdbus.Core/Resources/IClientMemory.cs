namespace Kdbus.Core.Resources;

/// <summary>The memory of a client. The client may change it at any time, so each byte is read once.</summary>
internal interface IClientMemory
{
    bool TryRead(ulong address, Span<byte> destination);
}

/// <summary>Puts descriptors into the process that receives a message.</summary>
internal interface IDescriptorInstaller
{
    /// <summary>
    /// Installs a file in the client. Returns the descriptor number that the client will see, or -1 on failure.
    /// </summary>
    int Install(FileSet files, FileToken file);
}
