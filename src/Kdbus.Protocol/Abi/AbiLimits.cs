namespace Kdbus.Protocol;

/// <summary>The limits that are part of the kdbus ABI, and so the same on every bus.</summary>
internal static class AbiLimits
{
    public const int CommandSize = 32768;
    public const int VecBytes = 2 * 1024 * 1024;
    public const int MemfdsPerMessage = 16;
    public const int DescriptorsPerMessage = 16;
    public const int NameLength = 255;
    public const int LabelLength = 63;
    public const int BloomSize = 4096;
}
