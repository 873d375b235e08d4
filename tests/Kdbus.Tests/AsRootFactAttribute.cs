namespace Kdbus.Tests;

internal sealed class AsRootFactAttribute : FactAttribute
{
    public AsRootFactAttribute() => Skip = Environment.IsPrivilegedProcess ? null : "Needs root";
}
