namespace Kdbus.Core.Resources;

/// <summary>The memory of a client. The client may change it at any time, so each byte is read once.</summary>
internal interface IClientMemory
{
    bool TryRead(ulong address, Span<byte> destination);
}

/// <summary>Puts descriptors into the process that receives a message.</summary>
internal interface IDescriptorInstaller
{
    /// <summary>The number under which the client will know the file, or -1.</summary>
    int Install(FileSet files, FileToken file);
}
