"""The table and figures of Gastine & Dintrans (2008, A&A 484, 29), recomputed."""
