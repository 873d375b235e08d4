namespace Kdbus;

/// <summary>Who may open a bus or an endpoint, besides its owner.</summary>
[Flags]
public enum NodeAccess : ulong
{
    /// <summary>Only the user who made it.</summary>
    Owner = 0,

    /// <summary>Also that user's group.</summary>
    Group = 1 << 0,

    /// <summary>Every user.</summary>
    World = 1 << 1,
}
